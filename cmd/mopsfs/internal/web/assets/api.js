// Calls to the server, as docs/api.md describes them.
import { query } from './paths.js';
import { authorization } from './token.js';

const prefix = '/api/v1/';
const unreachable = 'mopsfs does not answer. If it has stopped, start it again and open its new link.';
const failure = ({ kind, message }) => Object.assign(new Error(message), { kind });

function refusal(text) {
  try {
    return failure(JSON.parse(text).error);
  } catch {
    return new Error(text.trim() || unreachable);
  }
}

// exchange uses XMLHttpRequest, which alone tells how far an upload is.
function exchange(method, route, body, { signal, sent, received, type = 'text' }) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    const abort = () => request.abort();
    request.open(method, prefix + route);
    request.setRequestHeader('Authorization', authorization());
    request.responseType = type;
    if (sent) request.upload.onprogress = e => sent(e.loaded / e.total);
    request.onprogress = () => request.status === 200 && received?.(request.response);
    request.onload = async () => request.status === 200 ? resolve(request.response) : reject(refusal(await new Blob([request.response]).text()));
    request.onerror = () => reject(new Error(unreachable));
    request.onabort = () => reject(new DOMException('It was stopped.', 'AbortError'));
    request.onloadend = () => signal?.removeEventListener('abort', abort);
    signal?.addEventListener('abort', abort);
    request.send(body);
  });
}

// attach adds a file to a form so that its name arrives as it is.
export const attach = (form, field, file) => form.append(field, file, encodeURIComponent(file.name));

export const get = async route => JSON.parse(await exchange('GET', route, null, {}));
export const fetchBlob = (route, form, options) => exchange('POST', route, form, { ...options, type: 'blob' });

// stream passes each the messages of a reply, and returns its outcome. A reply
// that ends without one is a failure.
export async function stream(method, route, body, { each, ...options } = {}) {
  let read = 0, last = {};
  const received = text => {
    for (let end = text.indexOf('\n', read); end >= 0; end = text.indexOf('\n', read)) {
      last = JSON.parse(text.slice(read, end));
      read = end + 1;
      each?.(last);
    }
  };
  received(await exchange(method, route, body, { ...options, received }));
  if (last.done) return last.done;
  throw last.error ? failure(last.error) : new Error(unreachable);
}

export const call = (operation, path, request = {}, options) =>
  stream('POST', `${operation}?${query({ path })}`, JSON.stringify({ patience_ns: 5e9, ...request }), options);

// fetchBytes gets the bytes of a version. The server cuts its answer short unless they are as attested.
export async function fetchBytes(values, signal) {
  const answer = await fetch(`${prefix}file?${query(values)}`, { headers: { Authorization: authorization() }, signal })
    .catch(() => Promise.reject(new Error(unreachable)));
  if (!answer.ok) throw refusal(await answer.text());
  return new Uint8Array(await answer.arrayBuffer().catch(() => Promise.reject(new Error('its bytes could not be verified, so they are not shown'))));
}

// download leaves a file to the browser, which streams it to disk and shows the
// progress. It asks once beforehand, to be able to tell why if that would fail.
export async function download(route, values, signal) {
  const target = `${prefix}${route}?${query(values)}`;
  const trial = await fetch(target, { headers: { Authorization: authorization() }, signal });
  if (!trial.ok) throw refusal(await trial.text());
  await trial.body.cancel();
  save(JSON.parse(await exchange('POST', 'ticket?' + query({ for: target }), null, { signal })).link, '');
}

function save(href, download) {
  Object.assign(document.createElement('a'), { href, download }).click();
}

// saveBlob gives the data a type that no browser renders.
export function saveBlob(data, name) {
  const url = URL.createObjectURL(new Blob([data], { type: 'application/octet-stream' }));
  save(url, name);
  setTimeout(() => URL.revokeObjectURL(url), 60e3);
}
