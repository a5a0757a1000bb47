// Requests from the pages to this server.

export class RequestError extends Error {
  // `status` is 0 where the server could not be reached, and 401 where the login has expired.
  constructor(status, message, body = null) {
    super(message);
    Object.assign(this, { status, body });
  }
}

// From the cookie, which follows a new login in another tab; the page's own token does not.
export const csrfToken = () => document.cookie.match(/(?:^|; )csrftoken=([^;]+)/)?.[1] ?? document.body.dataset.csrf;

export async function request(address, { method = "GET", body, signal } = {}) {
  let response;
  try {
    const headers = { "X-CSRFToken": csrfToken(), "Content-Type": "application/json" };
    response = await fetch(address, { method, signal, headers, body: body && JSON.stringify(body) });
  } catch (error) {
    if (error.name === "AbortError") throw error;
    throw new RequestError(0, "The server cannot be reached. Check the connection.");
  }
  if (response.redirected || response.status === 401) throw new RequestError(401, "Your login has expired. Sign in again.");
  const answer = response.headers.get("Content-Type")?.includes("json") ? await response.json() : null;
  if (response.ok) return answer;
  const detail = typeof answer?.detail === "string" ? answer.detail : `The server answered with error ${response.status}.`;
  throw new RequestError(response.status, detail, answer);
}

// A variable of the style sheets or the palette, such as colour("rhythm-VF").
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
