// Every page works without this script. It takes a patient off a screen that nobody is at,
// even after a tablet has slept, and keeps a sign-in alive while someone types.

const { view, person, secondsLeft } = document.body.dataset;
const tabs = new BroadcastChannel("ward");

function leave() {
  document.body.replaceChildren();
  location.replace("/away");
}

/** @param {number} seconds what the sign-in has left */
function watchForIdleness(seconds) {
  let lastContact = Date.now();
  let deadline = lastContact + 1000 * seconds;
  const timer = setInterval(leaveIfDue, 1000);

  function leaveIfDue() {
    if (Date.now() < deadline) return false;
    clearInterval(timer);
    leave();
    return true;
  }

  async function reportActivity() {
    if (leaveIfDue() || Date.now() - lastContact < 20_000) return;
    lastContact = Date.now();
    const reply = await fetch("/here", { redirect: "manual" }).catch(() => null);
    if (reply?.type === "opaqueredirect") leave();
    if (reply?.ok) deadline = Date.now() + 1000 * Number(reply.headers.get("Seconds-Left"));
  }

  document.addEventListener("visibilitychange", leaveIfDue);
  for (const kind of ["keydown", "pointerdown", "wheel"]) addEventListener(kind, reportActivity, { passive: true });
}

if (person) {
  watchForIdleness(Number(secondsLeft));
  tabs.addEventListener("message", (event) => event.data === person || leave());
  // A browser may keep a page whole for its Back button, whatever the headers say.
  addEventListener("pageshow", (event) => {
    if (!event.persisted) return;
    document.body.replaceChildren();
    location.reload();
  });
}

// The other tabs close their pages when this one is signed out, or is someone else's.
if (person || view === "signin") tabs.postMessage(person ?? "");

// This drops what was posted from the history, so that Back and Reload cannot send a password or a reason again.
history.replaceState(null, "", location.href);

// A double click would lend twice, or break glass twice.
addEventListener("submit", (event) => {
  const form = /** @type {HTMLFormElement} */ (event.target);
  if (form.ariaBusy) event.preventDefault();
  form.ariaBusy = "true";
  setTimeout(() => (form.ariaBusy = null), 5000);
});

// A server that stops reading a file that is too large leaves some browsers with no page to show.
for (const input of document.querySelectorAll("input")) {
  if (!input.dataset.maxBytes) continue;
  input.addEventListener("change", () => {
    const tooLarge = (input.files?.[0]?.size ?? 0) > Number(input.dataset.maxBytes);
    input.setCustomValidity(tooLarge ? "This file is too large. Please import it in parts." : "");
  });
}
