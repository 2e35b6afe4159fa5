// The panel works without this. It adds live figures, copying, and a guard against double clicks.
document.documentElement.classList.add("scripted");

async function fetchPage(url, options) {
  const answer = await fetch(url, { redirect: "manual", ...options });
  if (answer.type === "opaqueredirect") return null;
  if (!answer.ok) throw new Error(answer.statusText);
  return new DOMParser().parseFromString(await answer.text(), "text/html");
}

// A part with data-live="N" is fetched anew every N seconds.
function watch() {
  const parts = [...document.querySelectorAll("[data-live]")];
  if (parts.length) setTimeout(refresh, 1000 * parts[0].dataset.live, parts);
}

async function refresh(parts) {
  try {
    if (!document.hidden) {
      const fresh = await fetchPage(location.href);
      if (!fresh) return location.reload(); // signed out
      for (const part of parts) replace(part, fresh.getElementById(part.id));
      document.querySelector(".offline")?.remove();
    }
  } catch {
    if (!document.querySelector(".offline")) {
      const warning = Object.assign(document.createElement("p"), { className: "notice warn offline", role: "alert" });
      warning.textContent = "The service does not answer, so these figures may be out of date.";
      document.querySelector(".heading").after(warning);
    }
  }
  watch();
}

function replace(part, fresh) {
  if (part.querySelector("details[open]")) fresh?.querySelector("details")?.setAttribute("open", "");
  // Keeps a part that is being clicked: a click is lost if its button goes between press and release.
  if (!fresh || part.isEqualNode(fresh) || part.matches(":active") || part.querySelector("[aria-busy]")) return;
  const focused = part.contains(document.activeElement) && document.activeElement.textContent;
  part.replaceWith(fresh);
  [...fresh.querySelectorAll("a, button")].find((each) => each.textContent === focused)?.focus({ preventScroll: true });
}

function offerCopy(section) {
  const [button, field, status] = ["[data-copy]", "textarea", "[role=status]"].map((each) => section.querySelector(each));
  const copy = async () => {
    field.select();
    // navigator.clipboard is missing under plain http.
    const copied = await (navigator.clipboard?.writeText(field.value).then(() => true, () => false) ?? document.execCommand("copy"));
    status.textContent = copied ? "Copied to the clipboard." : "Press Copy to copy it.";
  };
  button.hidden = false;
  button.addEventListener("click", copy);
  return copy;
}

async function showLink(form) {
  const page = await fetchPage(form.action, { method: "POST", body: new URLSearchParams(new FormData(form)) });
  if (!page) return location.reload(); // No link was made, and the reloaded page says why.
  const dialog = document.createElement("dialog");
  dialog.setAttribute("aria-labelledby", "made-link-title");
  dialog.append(page.getElementById("made-link"));
  document.querySelector("main").append(dialog);
  dialog.querySelector("[data-done]").addEventListener("click", (event) => {
    event.preventDefault();
    dialog.close();
  });
  dialog.addEventListener("close", () => {
    dialog.remove();
    if (form.closest("[data-stale-after-link]")) location.reload();
  });
  const copy = offerCopy(dialog);
  dialog.showModal();
  await copy();
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.ariaBusy) return event.preventDefault();
  form.ariaBusy = "true";
  if ("link" in form.dataset) {
    event.preventDefault();
    showLink(form).catch(() => form.submit()).finally(() => (form.ariaBusy = null));
  }
});

// The back button may restore a page with its forms still marked busy, so clear the marks.
addEventListener("pageshow", () => document.querySelectorAll("form[aria-busy]").forEach((form) => (form.ariaBusy = null)));

const made = document.getElementById("made-link");
if (made) offerCopy(made);
document.querySelectorAll("[data-to-copy]:has([data-copy])").forEach(offerCopy);
watch();
