// The show-password buttons stay hidden where this does not run.
for (const button of document.querySelectorAll("[data-reveal]")) {
  const input = document.getElementById(button.dataset.reveal);
  button.hidden = false;
  button.addEventListener("click", () => {
    input.type = input.type === "password" ? "text" : "password";
    [button.textContent, button.dataset.other] = [button.dataset.other, button.textContent];
  });
  // Browsers remember what was sent from a text field.
  input.form.addEventListener("submit", () => input.type === "text" && button.click());
}

// The demo's inbox shows a mail as it arrives.
const watched = document.querySelector("[data-watch]");
if (watched) {
  setInterval(async () => {
    const answer = document.hidden ? null : await fetch(location.href).catch(() => null);
    if (!answer?.ok) return;
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html").querySelector("[data-watch]");
    if (fresh.innerHTML !== watched.innerHTML) watched.replaceChildren(...fresh.childNodes);
  }, 1000);
}
