// The page that stands alone: check.js, with a worker doing the checking.
import { checkFiles } from '../../web/assets/check.js';
import { field, fill, h, select } from '../../web/assets/ui.js';
import { age } from '../../web/assets/verdict.js';

const text = id => document.getElementById(id).textContent;
const policy = select('policy', { default: 'default', lenstra: 'lenstra' });
const keptMemory = 256 << 20; // WebAssembly gives none back, so a worker that has taken more is ended
let idle; // a worker that has nothing to do

function newWorker() {
  const worker = new Worker(URL.createObjectURL(new Blob([text('worker')], { type: 'text/javascript' })));
  worker.postMessage({ program: text('program').replace(/\s/g, '') });
  return worker;
}

// run stops a check by ending its worker, which does not listen while it works.
function run(request, { signal, sent }) {
  const worker = idle ?? newWorker();
  idle = null;
  return new Promise((resolve, reject) => {
    const end = error => {
      worker.terminate();
      reject(error);
    };
    const abort = () => end(new Error('it was stopped'));
    signal.addEventListener('abort', abort);
    worker.onerror = () => end(new Error('the verifier could not start in this browser'));
    worker.onmessage = ({ data }) => {
      if (data.share) return sent(data.share);
      signal.removeEventListener('abort', abort);
      if (data.stopped || data.memory > keptMemory || idle) worker.terminate();
      else idle = worker;
      if (data.error) reject(new Error(data.error));
      else resolve(data.answer);
    };
    worker.postMessage({ ...request, policy: policy.value, authorities: JSON.parse(text('authorities')) });
  });
}

function save(data, download) {
  const href = URL.createObjectURL(new Blob([data], { type: 'application/octet-stream' }));
  h('a', { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60e3);
}

// print shows the report to the printer alone, in a frame that can run no script.
function print(srcdoc) {
  const frame = h('iframe', { id: 'printed', sandbox: 'allow-same-origin allow-modals', ariaHidden: true, tabIndex: -1, srcdoc, onload: () => frame.contentWindow.print() });
  document.getElementById('printed')?.remove();
  document.body.append(frame);
}

// A file that is dropped must never be opened in place of the page.
for (const type of ['dragover', 'dragleave', 'drop']) {
  addEventListener(type, event => {
    event.preventDefault();
    document.body.classList.toggle('dragging', type === 'dragover');
  });
}

if (window.WebAssembly && window.DecompressionStream && AbortSignal.any) {
  idle = newWorker();
  fill(document.getElementById('check'), checkFiles({
    run, save, print, signal: new AbortController().signal,
    settings: [field('Policy', policy), h('p.soft', 'It says which algorithms count as secure, and until when.')],
  }));
  document.addEventListener('visibilitychange', age);
  setInterval(age, 30e3);
}
