// The types that the page's JSDoc comments name. Only the type checker reads this file.

// The server's JSON, as the Go structs of this package and of spec/access write it.
declare namespace Ward {
  type Attributes = Record<string, unknown>;
  type Edits = Record<string, string>;

  interface Subject { id: string; organisation?: string; roles?: string[]; attributes?: Attributes }
  interface Resource { type: string; id: string; attributes?: Attributes }
  interface Request { subject: Subject; resource: Resource; operation: string; context?: Attributes; policy_set?: string; time?: string }
  // The page only counts grants and sends them back.
  type Grant = object;

  interface Obligation { rule: string; action: string; parameters?: Attributes }
  interface Decision { allowed: boolean; reason: string; rule?: string; grant?: string; level?: number; obligations?: Obligation[]; error?: string; message?: string }

  type Outcome = "decides" | "applies" | "overridden" | "near_miss";
  interface Term {
    source: string; unless?: boolean; result: string; cause?: string; values?: { name: string; value?: string }[];
    item?: string; nearest?: boolean; because?: Term[];
  }
  interface TracedRule { rule: string; file: string; line: number; description?: string; outcome: Outcome; terms?: Term[] }
  interface TracedGrant { grant: string; from: string; outcome: Outcome; why: string; rules?: TracedRule[] }
  interface TracedSubject { id: string; organisation: string; roles: string[]; directory?: string; dropped?: string[] }
  interface Step { step: string; rules?: TracedRule[]; grants?: TracedGrant[]; omitted?: number }
  interface Explanation { time: string; subject?: TracedSubject; steps?: Step[]; obligations?: TracedRule[] }
  interface RuleSource { description?: string; file: string; line: number; source: string; cel: string }
  interface Answer { site: string; revision: string; decision: Decision; explanation?: Explanation; rule?: RuleSource; ignored?: string[] }

  interface Folder {
    folder: string; site: string; sites: string[]; flat: boolean; signed: boolean; files: string[];
    has_log: boolean; edits: Edits; kinds: string[]; notices?: string[];
  }

  interface ValueType { kind: string; members?: string[]; item?: ValueType; fields?: Attribute[] }
  interface Attribute { name: string; type: ValueType; optional?: boolean; default?: unknown }
  interface ResourceType { type: string; inherits?: string[]; operations?: string[]; attributes?: Attribute[] }
  interface Schema { roles?: string[]; sets?: string[]; subject?: Attribute[]; context?: Attribute[]; resources?: ResourceType[] }

  interface Position { file: string; line?: number; column?: number }
  interface Diagnostic extends Position { severity: string; message: string; hint?: string }
  interface Checked { errors: number; warnings: number; notices: number; diagnostics: Diagnostic[] | null; sites: string[] }

  interface Row {
    id: string; time: string; kind: string; allowed?: boolean; subject: string; access: string; why: string; justification: string;
    emergency?: boolean; obligations?: string;
  }
  interface Outcomes { allowed: number; denied: number; emergencies: number }
  interface Totals extends Outcomes {
    records: number; lent: number; obligations: { action: string; count: number }[];
    bars: (Outcomes & { from: string })[]; bar_seconds: number; newest?: number; unread?: string[]; incomplete: boolean;
  }
  interface AuditRecord {
    id: string; time: string; kind: string; caller: string; via?: string; function_role?: string;
    request?: Request; decision?: Decision; withheld?: string; about?: string; name?: string; detail?: string;
  }
  interface Recalled { record: AuditRecord; emergency?: boolean; answer?: Answer; grants?: Grant[]; unexplained?: string; not_whole?: string }

  type Change = "newly_allowed" | "newly_denied" | "obligations";
  interface Example { id: string; headline: string }
  interface Section {
    kind: Change; title: string; tally: string; omitted: number;
    groups: { cause: string; tally: string; examples: Example[] }[];
  }
  interface Replayed { summary: string; requests: number; sections?: Section[]; unjudged: number; may_open: number; needs?: Record<string, number>; notes?: string[] }

  interface Finding { headline: string; rows: { label: string; lines: string[] }[]; request?: Request; grants?: Grant[] }
  interface ChangeKind { kind: Change; title: string; findings: Finding[]; has_more?: boolean }
  interface Diffed { site: string; summary: string; kinds?: ChangeKind[] }

  // Results gives the result of each call under api/.
  interface Results {
    open: Folder;
    file: { text: string };
    schema: Schema;
    users: Subject[];
    decide: Answer;
    sites: Answer[];
    check: Checked;
    download: { zip: string };
    search: { rows: Row[]; older: number; unreadable: number; not_whole?: string };
    totals: Totals;
    export: { text: string; records: number; not_whole?: string };
    record: Recalled;
    diff: Diffed;
    replay: Replayed;
  }
  type Reply<Name extends keyof Results> = { result: Results[Name]; error?: undefined } | { result?: undefined; error: string };
  type OnProgress = (progress: { done: number; of: number }) => void;
}

// The page's own types.
declare namespace Page {
  // Child is what an element can be filled with.
  type Child = Node | string | number | false | null | undefined | Child[];

  // Made is the element that a name such as "button.link" makes.
  type Made<Name extends string> =
    Name extends `${infer Tag}.${string}` ? Made<Tag> : Name extends keyof HTMLElementTagNameMap ? HTMLElementTagNameMap[Name] : HTMLElement;
  type Properties<Made> = Partial<Made> & { [attribute: `aria-${string}`]: string };

  // Controls are the elements of index.html that are used as more than an HTMLElement, by id.
  interface Controls {
    "add-dialog": HTMLDialogElement;
    "add-path": HTMLInputElement;
    confirm: HTMLDialogElement;
    editor: HTMLTextAreaElement;
    "export-format": HTMLSelectElement;
    file: HTMLSelectElement;
    json: HTMLTextAreaElement;
    period: HTMLSelectElement;
    progress: HTMLProgressElement;
    "q-obligation": HTMLInputElement;
    search: HTMLFormElement;
    site: HTMLSelectElement;
    under: HTMLSelectElement;
  }
  type WithId<Id extends string> = Id extends keyof Controls ? Controls[Id] : HTMLElement;

  interface State {
    // folder is the server's description of the policy folder. No view starts until it has come.
    folder: Ward.Folder;
    view: string;
    site: string;
    underScratch: boolean;
    // edits holds the scratch copy's changed and added files, by path.
    edits: Map<string, string>;
    // scratchSites are its sites, once it has been checked.
    scratchSites: string[] | null;
    request: Ward.Request;
    // grants is a list while the request comes from a record or from a diff's example.
    grants: Ward.Grant[] | null;
    // exampleSite is the site at which an example's grants count.
    exampleSite: string | null;
  }

  // Events gives the detail, if any, that each event carries.
  interface Events {
    show: [view: string];
    shown: [];
    choose: [choice: { site?: string; underScratch?: boolean }];
    load: [loaded: { request: Partial<Ward.Request>; grants?: Ward.Grant[] | null; exampleSite?: string | null }];
    request: [];
    jump: [to: Ward.Position];
    edited: [];
    checked: [];
    record: [id: string];
    reconnected: [];
  }

  // Setter writes a value into the request. Undefined means absent.
  type Setter = (value: unknown) => void;
  // Spot is where a value stands: under "subject", "resource" or "context", at a dotted path.
  interface Spot {
    root: string;
    path: string;
    set: Setter;
    // redraw makes the form again, and moves the focus to the first control at or within an id.
    redraw: (id: string) => void;
  }
  // Place draws a line of a policy file.
  type Place = (file: string, line: number) => HTMLElement;
  // Opener returns the way to open a line of a policy file, if there is one.
  type Opener = (file: string, line: number) => (() => void) | false;
}
