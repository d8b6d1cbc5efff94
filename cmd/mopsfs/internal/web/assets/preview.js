// The preview of a version. This page fetches the bytes, which the server has verified,
// and hands them to a frame that has no origin, and so no token and no way to the API.
import { fetchBytes } from './api.js';
import { lasting } from './patch.js';
import { base, textOf } from './paths.js';
import { mediaType, textIn } from './sniff.js';
import { button, fill, h, problem, size } from './ui.js';

const textLimit = 200e3, wholeLimit = 100e6;

// The origin of a data: URL is opaque even without a sandbox, in which Chromium shows no PDF.
// Such a frame may load nothing from the server, so its style and script are put into it.
async function viewer(signal) {
  const [style, script] = await Promise.all(['viewer.css', 'viewer.js'].map(async name => (await fetch(new URL(name, import.meta.url), { signal })).text()));
  return `data:text/html;charset=utf-8,${encodeURIComponent(`<!doctype html><html lang="en"><title>Preview</title><style>${style}</style><script>${script}</script>`)}`;
}

async function frame(content, signal) {
  const element = h('iframe', { title: 'Preview', src: await viewer(signal) });
  if (content.type !== 'application/pdf') element.sandbox = 'allow-scripts';
  element.addEventListener('load', () => element.contentWindow.postMessage(content, '*'), { once: true });
  addEventListener('message', ({ source, data }) => {
    if (source === element.contentWindow && Number.isFinite(data)) element.style.height = `${data}px`;
  }, { signal });
  return element;
}

async function load(path, version, signal) {
  const at = { path, version: version.number }, cut = version.size > textLimit;
  const head = await fetchBytes({ ...at, first: textLimit }, signal), type = mediaType(textOf(base(path)), head);
  if (type && version.size > wholeLimit) return h('p.soft', `It is over ${size(wholeLimit)}, which is too large to show here. Download it to see it.`);
  if (type) return frame({ type, bytes: cut ? await fetchBytes(at, signal) : head }, signal);
  const text = textIn(head, cut);
  if (text === null) return h('p.soft', 'Only PDFs, images and text can be shown here. Download it to see it.');
  return [await frame({ text }, signal), cut && h('p.soft', `This is the first ${size(textLimit)} of ${size(version.size)}. Download it to see all.`)];
}

// A preview loads once it is in the page, so a drawing that is only compared with the page fetches nothing.
customElements.define('version-preview', class extends HTMLElement {
  #stop;

  connectedCallback() {
    this.#stop = new AbortController();
    if (!this.version.size) fill(this, h('p.soft', 'It is empty.'));
    else if (this.version.size <= wholeLimit) this.#show();
    else fill(this, h('div.row.spread', h('p.soft', `All ${size(this.version.size)} are verified before any is shown.`), button('Show the beginning', () => this.#show())));
  }

  disconnectedCallback() { this.#stop.abort(); }

  async #show() {
    const { signal } = this.#stop;
    fill(this, h('progress', { ariaLabel: 'Verifying' }));
    const content = await load(this.path, this.version, signal).catch(problem);
    if (!signal.aborted) fill(this, content);
  }
});

export const preview = (path, version) => lasting(`preview ${version.number} ${version.time}`,
  h('section.card', h('h2', `Preview of version ${version.number}`), h('version-preview.stack', { path, version })));
