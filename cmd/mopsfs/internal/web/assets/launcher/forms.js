// Controls that keep their value in an object, and the forms that hold them.
import { choice, field, fill, h, problem } from '../ui.js';

// bound has a control start from state[key], and write back to it.
export function bound(control, state, key) {
  const property = control.type === 'checkbox' ? 'checked' : 'value';
  if (state[key] !== undefined) control[property] = state[key];
  const keep = () => { state[key] = control[property]; };
  keep();
  control.addEventListener('input', keep);
  control.addEventListener('change', keep);
  return control;
}

export const input = (state, name, properties) => bound(h('input', { type: 'text', name, ...properties }), state, name);
export const tick = (label, state, name) => choice(label, input(state, name, { type: 'checkbox' }));

// alternatives are radio buttons. Each is [label, explanation, what to show while it is chosen].
export function alternatives(state, name, options) {
  const panels = new Map();
  const update = () => {
    for (const [value, panel] of panels) panel.hidden = panel.disabled = state[name] !== value;
  };
  const group = h('div.stack', { role: 'radiogroup' }, Object.entries(options).map(([value, [label, explanation, ...more]]) => {
    const onchange = () => {
      state[name] = value;
      update();
    };
    if (more.length) panels.set(value, h('fieldset', more));
    return h('div.alternative',
      choice([h('strong', label), h('span.soft', explanation)], h('input', { type: 'radio', name, value, required: true, checked: state[name] === value, onchange })),
      panels.get(value));
  }));
  update();
  return group;
}

// period asks for a number and a unit, which leaves nothing to be misread.
export function period(label, state, least) {
  const unit = h('select', { name: 'unit', ariaLabel: 'Unit' }, ['years', 'months', 'days'].map(word => h('option', word)));
  return field(label, h('div.row', input(state, 'length', { type: 'number', min: least, max: 99999, required: true }), bound(unit, state, 'unit')));
}

export const periodOf = ({ length, unit }) => `${Number(length)}${unit[0]}`;

export function periodWords(text) {
  const n = Number.parseInt(text, 10);
  return `${n} ${{ d: 'day', m: 'month', y: 'year' }[text.at(-1)]}${n === 1 ? '' : 's'}`;
}

// form runs submit, and shows under the fields why that failed. Others are further buttons.
export function form(label, submit, fields, ...others) {
  const outcome = h('div'), send = h('button.primary', label);
  const onsubmit = async event => {
    event.preventDefault();
    send.disabled = true;
    fill(outcome, h('progress', { ariaLabel: 'Working' }));
    try {
      await submit();
      fill(outcome);
    } catch (error) {
      fill(outcome, problem(error));
    }
    send.disabled = false;
  };
  return h('form.stack.questions', { onsubmit }, fields, outcome, h('div.row', others, send));
}

export const card = (title, ...content) => h('section.card', h('h2', title), content);
export const facts = rows => h('dl', rows.filter(([, value]) => value).map(([term, value]) => [h('dt', term), h('dd', value)]));
