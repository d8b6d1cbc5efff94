// The app's Verify page: check.js, with the server doing the checking.
import { attach, saveBlob, stream } from './api.js';
import { checkFiles } from './check.js';
import { choice, field, fill, h, select } from './ui.js';

export function verify({ main, about, signal }) {
  const policy = select('policy', { '': `This computer’s (${about.policy})`, default: 'default', lenstra: 'lenstra', file: 'From a file…' });
  const policyFile = h('input', { type: 'file', name: 'policy-file', ariaLabel: 'Policy file', hidden: true });
  const onlyRoots = h('input', { type: 'checkbox', name: 'only' });
  policy.onchange = () => { policyFile.hidden = policy.value !== 'file'; };

  async function run({ files, roots, timeRoots, confirmed, report }, progress) {
    const data = new FormData(), statuses = [];
    data.set('only_roots', onlyRoots.checked);
    data.set('report', report);
    data.set('signatures', true);
    for (const file of roots) attach(data, 'roots', file);
    for (const file of timeRoots) attach(data, 'time_roots', file);
    for (const id of confirmed.signing) data.append('confirmed', id);
    for (const id of confirmed.timestamps) data.append('confirmed_tsa', id);
    if (policy.value === 'file' && !policyFile.files.length) throw new Error('choose the policy’s file');
    if (policy.value === 'file') attach(data, 'policy', policyFile.files[0]);
    else data.set('policy', policy.value);
    // A file that the command line named has no upload: the server knows it by name.
    for (const { name, file } of files) {
      if (file) data.append('file', file, encodeURIComponent(name));
      else data.append('file', name);
    }
    const each = message => message.status ? statuses.push(message.status) : progress.each(message);
    return { ...await stream('POST', 'verify', data, { ...progress, each }), statuses };
  }

  fill(main, h('h1', 'Verify'), about.notice && h('p.note.bad', { role: 'alert' }, about.notice), checkFiles({
    run, signal, opened: about.opened, save: saveBlob,
    settings: [choice('Trust only the roots given here, not this computer’s', onlyRoots), field('Policy', policy), policyFile,
      h('p.soft', 'It says which algorithms count as secure, and until when.')],
  }));
}
