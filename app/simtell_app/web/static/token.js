// The access token. It lives in this tab's session storage, and never in a URL.

const KEY = "simtell-token";
const form = document.getElementById("sign-in");
const signOut = document.getElementById("sign-out");

export function authorization() {
  const token = sessionStorage.getItem(KEY);
  if (token === null) return {};
  // A header holds bytes, and the server compares them with the token in UTF-8.
  return { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` };
}

export function askForToken() {
  if (!form.hidden) return;
  if (sessionStorage.getItem(KEY) !== null) {
    form.querySelector("[role=alert]").textContent = "The server did not accept that token.";
  }
  sessionStorage.removeItem(KEY);
  document.getElementById("view").remove();
  signOut.hidden = true;
  form.hidden = false;
  form.elements.token.focus();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem(KEY, form.elements.token.value.trim());
  location.reload();
});

signOut.hidden = sessionStorage.getItem(KEY) === null;
signOut.addEventListener("click", () => {
  sessionStorage.removeItem(KEY);
  location.reload();
});
