// The browser tests load this into each page, and call it as "probe".

/** @param {string} id */
const control = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

const probe = {
  /**
   * shown returns "shown: " and an element's value and text, or "" if it is hidden or out of date.
   * @param {string} selector
   */
  shown(selector) {
    const element = /** @type {HTMLInputElement | null} */ (document.querySelector(selector));
    if (!element?.checkVisibility() || element.closest("[aria-busy=true]")) return "";
    return `shown: ${element.value ?? ""}${element.innerText}`;
  },

  /** @param {string} id */
  selectAll(id) {
    control(id).focus();
    control(id).select();
  },

  /** @type {(id: string, value: string) => void} */
  choose(id, value) {
    control(id).value = value;
    control(id).dispatchEvent(new Event("change"));
  },

  // unseenFocus returns the focused element's markup if it has no outline.
  unseenFocus() {
    const focused = document.activeElement;
    // A date field has stops of its own within it.
    if (!focused || focused.matches("body, [type=datetime-local]")) return "";
    return getComputedStyle(focused).outlineStyle === "none" ? focused.outerHTML : "";
  },

  // untidiness returns a line for each control with no name, each id that is used twice, and a page that is too wide.
  untidiness() {
    const controls = /** @type {NodeListOf<HTMLInputElement>} */ (document.querySelectorAll("input, select, textarea, button"));
    /** @param {HTMLInputElement} e */
    const nameOf = (e) => e.ariaLabel || e.labels?.[0]?.textContent || (e.matches("button") && e.textContent);
    return [
      ...[...controls].filter((e) => e.checkVisibility() && !nameOf(e)).map((e) => `no name: ${e.outerHTML}`),
      ...[...document.querySelectorAll("[id]")].filter((e) => document.getElementById(e.id) !== e).map((e) => `twice: ${e.id}`),
      ...(document.documentElement.scrollWidth > innerWidth ? ["too wide"] : []),
    ].join("\n");
  },
};

Object.assign(globalThis, { probe });
