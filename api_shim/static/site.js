// Enables the show-password buttons, which stay hidden without JavaScript.
for (const button of document.querySelectorAll("[data-reveal]")) {
  const input = document.getElementById(button.dataset.reveal);
  button.hidden = false;
  button.addEventListener("click", () => {
    input.type = input.type === "password" ? "text" : "password";
    [button.textContent, button.dataset.other] = [button.dataset.other, button.textContent];
  });
  // Hides the password again on submit, since browsers remember what was sent from a text field.
  input.form.addEventListener("submit", () => input.type === "text" && button.click());
}

for (const button of document.querySelectorAll("[data-print]")) {
  button.hidden = false;
  button.addEventListener("click", () => print());
}

const root = document.documentElement.dataset.root;

// Carries the username over to the page that asks for a code, which the server sends the same to everyone.
document.querySelector("[data-remember]")?.addEventListener("submit", ({ target }) => {
  sessionStorage.setItem("sparekey-username", target.username.value);
});
const recalling = document.querySelector("[data-recall]");
if (recalling && (recalling.username.value ||= sessionStorage.getItem("sparekey-username") ?? "")) recalling.code.focus();

// Asks the server whether the password is strong enough. Only a few checks are made during typing, since each
// counts against the IP limit.
const verdict = document.querySelector("[data-strength]");
if (verdict) {
  const { form } = document.getElementById("password");
  let timer, checked, whileTyping = 6;
  const check = async () => {
    const password = form.password.value;
    if (!password || password === checked) return;
    checked = password;
    const answer = await fetch(`${root}/password/strength`, {
      method: "POST",
      headers: { "Content-Type": "application/json", "Accept-Language": document.documentElement.lang },
      body: JSON.stringify({ password, token: verdict.dataset.strength || null, username: form.username?.value, email: form.email?.value }),
    }).catch(() => null);
    const reason = answer?.status === 422 ? (await answer.json()).detail[0].msg : "";
    if (password !== form.password.value) return;
    verdict.textContent = reason;
    verdict.className = reason ? "notice warn" : "";
  };
  form.password.addEventListener("change", check);
  form.password.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => whileTyping-- > 0 && check(), 600);
  });
}

// Solves the proof of work while the person types. A form that is sent sooner waits for it.
const solution = document.querySelector("[name=altcha]");
if (solution) {
  const solve = async () => {
    const { algorithm, challenge, salt, signature, maxnumber } = await (await fetch(`${root}/challenge`)).json();
    const wanted = challenge.match(/../g).map((pair) => parseInt(pair, 16));
    for (let number = 0; number <= maxnumber; number++) {
      const digest = new Uint8Array(await crypto.subtle.digest(algorithm, new TextEncoder().encode(salt + number)));
      if (wanted.every((byte, at) => byte === digest[at])) return btoa(JSON.stringify({ algorithm, challenge, number, salt, signature }));
    }
  };
  let solving, startedAt, sending = false;
  const start = () => {
    if (!solving || Date.now() - startedAt > 15 * 60_000) [solving, startedAt] = [solve().catch(() => ""), Date.now()];
    return solving;
  };
  start();
  addEventListener("pageshow", () => (sending = false));
  solution.form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (sending) return; // A solution is good once, so a double click must not send it twice.
    sending = true;
    solution.value = await start();
    solving = null;
    solution.form.submit();
  });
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
