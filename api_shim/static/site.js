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
