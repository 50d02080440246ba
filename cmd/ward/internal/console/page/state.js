// What the views share, and the events by which they follow one another.

/** @type {() => Ward.Request} */
export const blankRequest = () => ({ subject: { id: "" }, resource: { type: "", id: "" }, operation: "" });

/** @type {Page.State} */
export const state = {
  folder: /** @type {never} */ (null),
  view: "",
  site: "",
  underScratch: false,
  edits: new Map(),
  scratchSites: null,
  request: blankRequest(),
  grants: null,
  exampleSite: null,
};

const events = new EventTarget();

/** @type {<Name extends keyof Page.Events>(name: Name, ...detail: Page.Events[Name]) => boolean} */
export const emit = (name, ...detail) => events.dispatchEvent(new CustomEvent(name, { detail }));

/** @type {<Name extends keyof Page.Events>(name: Name, act: (...detail: Page.Events[Name]) => void) => void} */
export const on = (name, act) => events.addEventListener(name, (event) => act(.../** @type {CustomEvent} */ (event).detail));

export const scratchEdits = () => Object.fromEntries(state.edits);

export const choice = (underScratch = state.underScratch) => ({ site: state.site, edits: underScratch ? scratchEdits() : {} });

/** @param {boolean} [underScratch] */
export const question = (underScratch) => ({ ...choice(underScratch), request: state.request, grants: state.grants, grantsAt: state.exampleSite });

export const isBegun = () => Boolean(state.request.subject.id && state.request.resource.id);

/** @param {Ward.Request} request */
export function headline({ subject, operation, resource }) {
  return `${subject.id}: ${operation} ${resource.type}/${resource.id}`;
}
