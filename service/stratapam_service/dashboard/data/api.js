// HTTP calls and tokens. Every URL is relative, so the page works under any path prefix.

import { recall, remember } from "../storage.js";

const READ_TIMEOUT_MS = 5000;

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// Kept apart, so that a mistyped write token cannot stop the display. Both end with the tab.
const storageKey = (kind) => `${kind}-token:${location.pathname}`;
const tokens = Object.fromEntries(
  ["read", "write"].map((kind) => [kind, recall("sessionStorage", storageKey(kind))]),
);

export function setToken(kind, token) {
  tokens[kind] = token;
  remember("sessionStorage", storageKey(kind), token);
}

/** A browser cannot set a websocket's headers, so its token travels as a subprotocol. */
export function subprotocols() {
  if (!tokens.read) return [];
  const encoded = btoa(tokens.read).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return ["stratapam", `bearer.${encoded}`];
}

export function route(stream = null, part = "", query = {}) {
  const path = ["v1/streams", stream && encodeURIComponent(stream), part].filter(Boolean);
  const url = new URL(path.join("/"), document.baseURI);
  for (const [key, value] of Object.entries(query)) {
    if (value !== null) url.searchParams.set(key, value);
  }
  return url;
}

async function call(url, token, options) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(url, { ...options, headers });
  if (response.ok) return response.status === 204 ? null : response.json();
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, String(body.detail ?? `HTTP status ${response.status}`));
}

export function read(url, timeout = READ_TIMEOUT_MS) {
  return call(url, tokens.read, { signal: AbortSignal.timeout(timeout) });
}

export function change(method, url, body) {
  return call(url, tokens.write || tokens.read, { method, body });
}
