// Calls to the gateway, with the token if it wants one.

const tokenKey = "meshadmin.token";

/** The gateway did not answer at all. */
export class Lost extends Error {}

/** @type {Promise<void> | undefined} */
let asking;

/**
 * Asks for the token, once however many calls wait for it.
 * @param {boolean} refused
 */
function askForToken(refused) {
  const dialog = /** @type {HTMLDialogElement} */ (document.getElementById("token"));
  const input = /** @type {HTMLInputElement} */ (dialog.querySelector("input"));
  asking ??= new Promise((resolve) => {
    document.getElementById("token-refused")?.toggleAttribute("hidden", !refused);
    dialog.onclose = () => {
      if (input.validity.valid) sessionStorage.setItem(tokenKey, input.value.trim());
      input.value = "";
      asking = undefined;
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

/**
 * @typedef {object} Call
 * @property {AbortSignal} [signal]
 * @property {object} [body] makes the call a POST
 * @property {number} [patience] how long an answer may take, in milliseconds
 */

/**
 * @param {string} path below the gateway's root, without the first slash
 * @param {Call} call
 * @returns {Promise<Response>} a success
 */
export async function request(path, { signal, body, patience } = {}) {
  for (;;) {
    const token = sessionStorage.getItem(tokenKey);
    const headers = new Headers(token ? { Authorization: `Bearer ${token}` } : {});
    if (body) headers.set("Content-Type", "application/json");
    const limits = [signal, patience ? AbortSignal.timeout(patience) : undefined].filter((limit) => limit !== undefined);
    // Relative, so that the page also works below the prefix of a proxy.
    const response = await fetch(`../${path}`, {
      method: body ? "POST" : "GET", body: JSON.stringify(body), headers, signal: AbortSignal.any(limits),
    }).catch((error) => {
      throw signal?.aborted ? error : new Lost("The gateway does not answer.");
    });
    if (response.ok) return response;
    if (response.status !== 401) throw await refusal(response);
    if (sessionStorage.getItem(tokenKey) === token) await askForToken(token !== null);
  }
}

/** @param {Response} response */
async function refusal(response) {
  const answer = await response.json().catch(() => undefined);
  const message = answer?.error?.message ?? answer?.status_reason;
  if (message) return new Error(message);
  // A proxy in front of a gateway that is gone answers like this.
  return response.status >= 502 ? new Lost("The gateway does not answer.") : new Error(`The gateway answered HTTP ${response.status}.`);
}

/**
 * @param {string} path
 * @param {Call} [call]
 * @returns {Promise<any>}
 */
export async function json(path, call) {
  return (await request(path, call)).json();
}

/**
 * @param {string} reference
 * @param {AbortSignal} signal
 * @returns {Promise<MeshNode>}
 */
export function resolve(reference, signal) {
  return json(`v1/${encodeURIComponent(reference)}`, { signal });
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}
