import { useState } from "react";
import type { Confirmed, Policy } from "./api";
import { Ask } from "./Ask";
import { CheckMail } from "./CheckMail";
import { Choose } from "./Choose";
import { Screen } from "./parts";

export type Step =
  | { at: "ask" }
  | { at: "mail"; email: string }
  | { at: "choose"; token: string }
  | { at: "done"; answer: Confirmed }
  | { at: "expired" };

export function App({ policy, first }: { policy: Policy; first: Step }) {
  const [step, go] = useState(first);

  switch (step.at) {
    case "ask":
      return <Ask policy={policy} onSent={(email) => go({ at: "mail", email })} />;
    case "mail":
      return <CheckMail policy={policy} email={step.email} onToken={(token) => go({ at: "choose", token })} />;
    case "choose":
      return (
        <Choose
          policy={policy}
          token={step.token}
          onDone={(answer) => go({ at: "done", answer })}
          onExpired={() => go({ at: "expired" })}
        />
      );
    case "done":
      return (
        <Screen title="Your password was changed">
          <p>You can sign in with it now.</p>
          {step.answer.warning && <p>{step.answer.warning}</p>}
        </Screen>
      );
    case "expired":
      return (
        <Screen title="This reset has expired">
          <p>A link or a code works once, and only for a while.</p>
          <p><a href="/">Ask for a new one</a></p>
        </Screen>
      );
  }
}
