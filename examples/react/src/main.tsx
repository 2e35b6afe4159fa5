import { createRoot } from "react-dom/client";
import { api, NO_ANSWER, reason } from "./api";
import { App } from "./App";
import { Screen } from "./parts";

async function firstScreen() {
  const { data: policy, error } = await api.GET("/password/policy");
  if (!policy) return <Failed why={reason(error)} />;
  if (!location.pathname.startsWith("/reset-password")) return <App policy={policy} first={{ at: "ask" }} />;

  // Checking does not spend the token, so a mail scanner that opens the link does no harm.
  const token = new URLSearchParams(location.search).get("token") ?? "";
  const check = await api.POST("/password/reset-check", { body: { token } });
  if (check.data) return <App policy={policy} first={{ at: "choose", token }} />;
  // Only a 400 means a dead link. After a 429 or a 503 it may still be good.
  if (check.response.status === 400) return <App policy={policy} first={{ at: "expired" }} />;
  return <Failed why={reason(check.error)} />;
}

function Failed({ why }: { why: string }) {
  return (
    <Screen title="Please try again">
      <p>{why}</p>
      <button onClick={() => location.reload()}>Reload</button>
    </Screen>
  );
}

const root = createRoot(document.querySelector("main")!);
root.render(<p role="status">Loading…</p>);
root.render(await firstScreen().catch(() => <Failed why={NO_ANSWER} />));
