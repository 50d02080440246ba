// The browser tests load this into each page, and call it as "probe".

/** @param {string} id */
const control = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/**
 * luminance is WCAG's relative luminance of a computed colour.
 * @param {string} colour
 */
function luminance(colour) {
  const [r, g, b] = (colour.match(/[\d.]+/g) ?? []).map((part) => Number(part) / 255).map((c) => (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4));
  return 0.2126 * r + 0.7152 * g + 0.0722 * b;
}

/** @type {(element: Element | null) => string} */
function backgroundOf(element) {
  if (!element) return "rgb(255, 255, 255)";
  const own = getComputedStyle(element).backgroundColor;
  return own === "rgba(0, 0, 0, 0)" ? backgroundOf(element.parentElement) : own;
}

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

  // faintText returns a line for each text whose contrast is under WCAG's 4.5 to 1.
  faintText() {
    /** @param {Element} e */
    const hasText = (e) => e.checkVisibility() && [...e.childNodes].some((node) => node instanceof Text && node.data.trim());
    /** @param {Element} e */
    const contrast = (e) => {
      const pair = [getComputedStyle(e).color, backgroundOf(e)].map((colour) => luminance(colour) + 0.05);
      return Math.max(...pair) / Math.min(...pair);
    };
    return [...document.querySelectorAll("body *")].filter((e) => hasText(e) && contrast(e) < 4.5).map((e) => e.outerHTML).join("\n");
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
