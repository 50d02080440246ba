// What the views share, and the events by which they follow one another.

export const blankRequest = () => ({ subject: { id: "" }, resource: { type: "", id: "" }, operation: "" });

export const state = {
  // folder is the server's description of the policy folder.
  folder: null,
  view: "",
  site: "",
  underScratch: false,
  // edits holds the scratch copy's changed and added files, by path.
  edits: new Map(),
  // scratchSites are its sites, once it has been checked.
  scratchSites: null,
  request: blankRequest(),
  // grants is a list while the request comes from a record.
  grants: null,
};

const events = new EventTarget();

export const emit = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));

export const on = (name, act) => events.addEventListener(name, (event) => act(event.detail));

export const scratchEdits = () => Object.fromEntries(state.edits);

export const choice = (underScratch = state.underScratch) => ({ site: state.site, edits: underScratch ? scratchEdits() : {} });

export const question = (underScratch) => ({ ...choice(underScratch), request: state.request, grants: state.grants });

export const isBegun = () => Boolean(state.request.subject.id && state.request.resource.id);

export function headline({ subject, operation, resource }) {
  return `${subject.id}: ${operation} ${resource.type}/${resource.id}`;
}
