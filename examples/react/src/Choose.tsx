import { api, reason, type Confirmed, type Policy } from "./api";
import { Form, Screen } from "./parts";

type Props = { policy: Policy; token: string; onDone: (answer: Confirmed) => void; onExpired: () => void };

export function Choose({ policy, token, onDone, onExpired }: Props) {
  async function send({ new_password }: Record<string, string>) {
    const { data, error, response } = await api.POST("/password/reset-confirm", {
      body: { token, new_password },
    });
    if (data) return onDone(data);
    // A refused password is a 422, which leaves the token good for another try.
    return response.status === 400 ? onExpired() : reason(error);
  }

  return (
    <Screen title="Choose a new password">
      <Form button="Save password" send={send}>
        <label>
          New password (at least {policy.min_length} characters)
          <input
            name="new_password"
            type="password"
            autoComplete="new-password"
            minLength={policy.min_length}
            required
          />
        </label>
      </Form>
    </Screen>
  );
}
