// Talks to the server: requests, the queue of edits, and the review's state.

const POLL_MILLISECONDS = 1000;
const RETRY_MILLISECONDS = 1500;

export const live = {
  state: null, // see summary.py
  unsaved: 0, // edits that the server has not yet confirmed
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
    return this.status === 0 || this.status === 403 || this.status >= 500;
  }
}

export async function request(method, path, body) {
  let response;
  let text;
  try {
    response = await fetch(`api/${path}`, { method, body: JSON.stringify(body) });
    text = await response.text();
  } catch {
    throw new RequestError("The review has stopped. Run “oicr review” again, and open the new link.", 0);
  }

  const answer = response.headers.get("Content-Type") === "application/json" ? JSON.parse(text) : { error: text };
  if (!response.ok) {
    throw new RequestError(answer.error, response.status);
  }
  return answer;
}

export function pictureOf(photoId, size) {
  return `api/photos/${photoId}/${size}.jpg`;
}

let lastEdit = Promise.resolve();

/** Runs `send` after the edits before it, and again for as long as its failure may pass, as a full disk's does. */
export function save(send) {
  live.unsaved += 1;
  announce();

  const edit = lastEdit.then(() => persist(send));
  lastEdit = edit
    .catch(() => {})
    .then(() => {
      live.unsaved -= 1;
      live.saveError = "";
      announce();
      if (!live.unsaved) {
        refresh();
      }
    });
  return edit;
}

/** Resolves when the edits so far have been answered, so that what is read next includes them. */
export function saved() {
  return lastEdit;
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

let newestRefresh = 0;
let newestAnswered = 0;

export async function refresh() {
  const own = ++newestRefresh;
  try {
    const state = await request("GET", "state");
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

function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
