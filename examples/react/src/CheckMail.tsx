import { api, reason, type Policy } from "./api";
import { Form, Screen } from "./parts";

const MAILED = { link: "a link", code: "a code", both: "a code and a link" };

type Props = { policy: Policy; email: string; onToken: (token: string) => void };

export function CheckMail({ policy, email, onToken }: Props) {
  async function send({ code }: Record<string, string>) {
    const { data, error } = await api.POST("/password/reset-code", { body: { email, code } });
    return data ? onToken(data.token) : reason(error);
  }

  return (
    <Screen title="Check your email">
      <p>If {email} has an account, we have sent it {MAILED[policy.reset_method]}.</p>
      {policy.reset_method !== "link" && (
        <Form button="Continue" send={send}>
          <label>
            Code
            <input name="code" inputMode="numeric" autoComplete="one-time-code" required />
          </label>
        </Form>
      )}
      <p><a href="/">Ask again</a></p>
    </Screen>
  );
}
