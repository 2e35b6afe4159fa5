const SPAREKEY = "http://127.0.0.1:8000";

// Each form names its route, and posts its fields there as JSON, with the token of a mailed link.
const token = new URLSearchParams(location.search).get("token");
const status = document.querySelector("[role=status]");

for (const form of document.forms) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      const answer = await fetch(SPAREKEY + form.dataset.route, {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ ...Object.fromEntries(new FormData(form)), ...(token && { token }) }),
      });
      // `detail` is a sentence, or for a refused field a list of faults.
      const { detail } = await answer.json();
      status.textContent = Array.isArray(detail) ? detail[0].msg : detail;
      if (answer.ok) form.reset();
    } catch {
      status.textContent = `${SPAREKEY} does not answer, or ${location.origin} is not its FRONTEND_URL.`;
    }
  });
}
