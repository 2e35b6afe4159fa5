import "altcha";
import { useState } from "react";
import { api, reason, type Policy } from "./api";
import { SPAREKEY } from "./generated";
import { Form, Screen } from "./parts";

export function Ask({ policy, onSent }: { policy: Policy; onSent: (email: string) => void }) {
  // A solution is good once, so each attempt gets a new widget.
  const [attempt, setAttempt] = useState(0);

  async function send({ email, altcha }: Record<string, string>) {
    try {
      const { data, error } = await api.POST("/password/reset-request", { body: { email, altcha } });
      return data ? onSent(email) : reason(error);
    } finally {
      setAttempt(attempt + 1);
    }
  }

  return (
    <Screen title="Reset your password">
      <Form button={policy.reset_method === "link" ? "Send me a link" : "Send me a code"} send={send}>
        <label>
          Email address
          <input name="email" inputMode="email" autoComplete="email" required />
        </label>
        {policy.challenge && (
          <div key={attempt}>
            <altcha-widget name="altcha" challenge={`${SPAREKEY}/challenge`} />
          </div>
        )}
      </Form>
    </Screen>
  );
}
