import { useEffect, useRef, useState, type ReactNode, type SubmitEvent } from "react";
import { NO_ANSWER } from "./api";

/** No page loads between screens, so the heading takes the focus and a screen reader says it. */
export function Screen({ title, children }: { title: string; children: ReactNode }) {
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => heading.current?.focus(), [title]);
  return (
    <>
      <h1 ref={heading} tabIndex={-1}>{title}</h1>
      {children}
    </>
  );
}

type FormProps = {
  button: string;
  /** Resolves to the refusal to show, if there is one. */
  send: (fields: Record<string, string>) => Promise<string | void>;
  children: ReactNode;
};

export function Form({ button, send, children }: FormProps) {
  const [busy, setBusy] = useState(false);
  const [refusal, setRefusal] = useState("");

  async function submit(event: SubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    if (busy) return; // A code or a token is good once, so a double click must not send it twice.
    const fields = Object.fromEntries(new FormData(event.currentTarget)) as Record<string, string>;
    setBusy(true);
    setRefusal("");
    setRefusal((await send(fields).catch(() => NO_ANSWER)) ?? "");
    setBusy(false);
  }

  return (
    <form method="post" onSubmit={submit}>
      {children}
      {refusal && <p role="alert">{refusal}</p>}
      <button aria-disabled={busy}>{button}</button>
    </form>
  );
}
