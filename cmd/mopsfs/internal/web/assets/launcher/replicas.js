// An archive's second copies.
import { ask, button, count, field, h, job, moment, named, sentence } from '../ui.js';
import { pathField } from './chooser.js';
import { alternatives, card, facts, form, input } from './forms.js';
import { encryptField } from './questions.js';
import { onArchive, operate, shortened } from './server.js';

function standing(b) {
  if (b.damaged) return ['bad', 'Damaged', `${count(b.damaged, 'item')} there ${b.damaged === 1 ? 'is' : 'are'} damaged or lost. Copy now mends that.`];
  if (b.unconfirmed) return ['wait', 'Not confirmed', sentence(b.unconfirmed)];
  if (b.versions || b.journal_bytes || b.erasures) return ['wait', 'Behind', sentence(b.reason ?? 'the latest changes are not there yet')];
  if (b.skipped) return ['bad', 'Incomplete', `${count(b.skipped.length, 'file')} could not be copied, being damaged in the archive.`];
  return ['good', 'Complete', 'It has all that is protected.'];
}

// verdictOn is what a job says of the replica that it has worked on.
function verdictOn({ backlog }) {
  const [tone, , words] = standing(backlog);
  return tone === 'good' ? words : ['It is not complete.', words, ...backlog.damage ?? []];
}

export const syncReplica = (archive, name) => job('Copy', async progress => verdictOn(await operate(archive, 'replicate', '.', { replica_name: name }, progress)));

const verify = (archive, name) => job('Check the copy', async progress =>
  verdictOn(await operate(archive, 'verify-replica', '.', { replica_name: name, deep: true }, progress)));

async function remove(archive, b) {
  if (!await ask('Stop copying there?', 'Stop copying', h('p', 'What is in ', named(shortened(b.url)), ' stays there, and gets no more changes or erasures.'))) return;
  await job('Stop copying', async progress => {
    await operate(archive, 'replica', '.', { remove: true, replica_name: b.name }, progress);
    return 'Nothing more is copied there.';
  });
}

export async function replicas(archive, redraw, signal) {
  const { backlogs = [] } = await operate(archive, 'replica', '.', {}, { signal });
  const then = work => () => work().then(redraw);
  const state = { where: 'folder' };
  const add = async () => {
    const place = state.where === 'folder' ? { folder: btoa(state.folder ?? '') } : { bucket: state.bucket, endpoint: state.endpoint.trim() };
    await onArchive(archive, 'replica', { ...place, encrypt: state.encrypt });
    await redraw();
  };
  return [
    card('Second copies', !backlogs.length && h('p', 'There is none. If this disk fails, the archive is lost.'),
      h('ul.list', backlogs.map(b => {
        const [tone, label, words] = standing(b);
        return h('li.stack', h('div.row.spread', h('strong', named(shortened(b.url))), h(`span.badge.${tone}`, label)), h('p', words),
          facts([['Service', b.endpoint], ['Encrypted', b.encrypt ? 'Yes' : 'No'], ['Last read in full', b.reread ? moment(b.reread) : 'Never']]),
          h('div.row', button('Copy now', then(() => syncReplica(archive, b.name))), button('Check every byte', then(() => verify(archive, b.name))),
            button('Stop copying…', then(() => remove(archive, b)))));
      }))),
    card('Add a copy', form('Add the copy', add, [
      alternatives(state, 'where', {
        folder: ['On another disk', 'It gets a folder of its own in the one that you choose.', pathField('Folder for the copy', state, 'folder')],
        bucket: ['In a storage service (S3)', 'The access key must be in ~/.aws/credentials.',
          field('Bucket and prefix', input(state, 'bucket', { required: true, placeholder: 's3://records/archive' })),
          field('Address of the service, unless it is Amazon’s', input(state, 'endpoint', { type: 'url', placeholder: 'https://s3.example.org' }))],
      }),
      encryptField(state), h('p.soft', 'Save a new key backup afterwards, so that it knows of this copy.')])),
  ];
}
