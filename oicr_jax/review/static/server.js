// Talks to the server: requests, the queue of edits, and the review's state.

const POLL_MILLISECONDS = 1000;
const RETRY_MILLISECONDS = 1500;
const FORBIDDEN = 403;
const STOPPED = "The review has stopped. Start it again, open its new link in this browser, and keep this tab.";
const RESTARTED = "The review has been started again. Open its new link in this browser, and keep this tab.";

export const live = {
  state: null, // see summary.py
  unsaved: [], // for each edit that the server has not yet confirmed, the names of what it is about
  refusals: [], // why edits were not made, until the person has read it
  saveError: "",
  stateError: "",
};
export const changes = new EventTarget();

function announce() {
  changes.dispatchEvent(new Event("change"));
}

class RequestError extends Error {
  /** `status` is 0 if there was no answer. */
  constructor(message, status) {
    super(message);
    this.status = status;
  }

  get mayPass() {
    return this.status === 0 || this.status === FORBIDDEN || this.status >= 500;
  }
}

export async function request(method, path, body) {
  let response;
  let text;
  try {
    response = await fetch(`api/${path}`, { method, body: JSON.stringify(body) });
    text = await response.text();
  } catch {
    throw new RequestError(STOPPED, 0);
  }

  const answer = response.headers.get("Content-Type") === "application/json" ? JSON.parse(text) : { error: text };
  if (!response.ok) {
    throw new RequestError(response.status === FORBIDDEN ? RESTARTED : answer.error, response.status);
  }
  return answer;
}

export function pictureOf(photoId, size) {
  return `api/photos/${photoId}/${size}.jpg`;
}

let lastEdit = Promise.resolve();

/**
 * Sends an edit after those before it, and again for as long as its failure may pass, as a full disk's does. Its id
 * lets the server make it only once. `body` may be a function, which is called when the edit's turn has come.
 */
export function save(method, path, body, names) {
  live.unsaved.push(names);
  announce();

  const edit = lastEdit.then(async () => {
    const fields = { ...(body instanceof Function ? await body() : body), edit: crypto.randomUUID() };
    return persist(() => request(method, path, fields));
  });
  lastEdit = edit
    .catch(() => {})
    .then(() => {
      live.unsaved.shift();
      live.saveError = "";
      announce();
      if (!live.unsaved.length) {
        refresh();
      }
    });
  return edit;
}

export function refuse(message) {
  live.refusals.push(message);
  announce();
}

export function dismissRefusals() {
  live.refusals = [];
  announce();
}

/** Resolves when every edit has been answered, so that what is read next includes them. */
export async function saved() {
  while (live.unsaved.length) {
    await lastEdit;
  }
}

async function persist(send) {
  for (;;) {
    try {
      return await send();
    } catch (error) {
      if (!error.mayPass) {
        throw error;
      }
      live.saveError = error.message;
      announce();
      await sleep(RETRY_MILLISECONDS);
    }
  }
}

// The link's token changes at each start. A tab with the new link tells the older ones, which then save what they hold.
const tabs = new BroadcastChannel("oicr-review");
tabs.onmessage = ({ data }) => {
  if (data.review === live.state?.review) {
    history.replaceState(null, "", data.path + location.hash);
  }
};

let newestRefresh = 0;
let newestAnswered = 0;

export async function refresh() {
  const own = ++newestRefresh;
  try {
    const state = await request("GET", "state");
    if (!live.state) {
      tabs.postMessage({ review: state.review, path: location.pathname });
    }
    if (own > newestAnswered) {
      newestAnswered = own;
      live.state = state;
    }
    live.stateError = "";
  } catch (error) {
    live.stateError = error.message;
  }
  announce();
}

export async function keepRefreshing() {
  for (;;) {
    await refresh();
    await sleep(POLL_MILLISECONDS);
  }
}

export function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
