// The token that every call carries. It comes in the link, and is kept for new tabs in
// localStorage, which unlike a cookie belongs to one port and is sent nowhere.

let token = '';
try {
  token = localStorage.getItem('token') ?? '';
} catch { /* storage is turned off, so only the link will do */ }

export const authorization = () => `Bearer ${token}`;

// takeToken takes any token out of the address.
export function takeToken() {
  const [, given, view] = location.hash.match(/^#token=(\w+)\/?(.*)/) ?? [];
  if (!given) return;
  token = given;
  history.replaceState(null, '', `${location.pathname}#${view}`);
}

// keepToken is for a token that the server has accepted, so that a stale link spoils no other tab.
export function keepToken() {
  try {
    localStorage.setItem('token', token);
  } catch { /* as above */ }
}
