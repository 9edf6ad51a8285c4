// Requests to the worker. The bearer token lives in this tab's session storage and travels only in
// the Authorization header.

const TOKEN_KEY = "streamsketch.token";
const TIMEOUT_SECONDS = 60;

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (text) => sessionStorage.setItem(TOKEN_KEY, text),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/** Resolves to {value} or to {problem: {status, title, detail}}; status 0 means no reply. */
export async function ask(address, cancelled) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const signal = AbortSignal.any([cancelled, AbortSignal.timeout(TIMEOUT_SECONDS * 1000)]);
  let response;
  try {
    response = await fetch(address, { headers, signal, cache: "no-store" });
  } catch {
    const detail = "Check that streamsketch serve is running. This page keeps trying.";
    return { problem: { status: 0, title: "The worker does not answer", detail } };
  }
  const body = await response.json().catch(() => null);
  if (response.ok && body) return { value: body };
  // A proxy in front of the worker may send something other than a problem document.
  const fallback = { title: "Unexpected reply", detail: `HTTP ${response.status} from ${response.url}` };
  return { problem: { ...fallback, ...body, status: response.status } };
}
