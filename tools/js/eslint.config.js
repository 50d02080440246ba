// .ci/run lints from the top of the repository, so these patterns start there.

import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  {
    files: ["**/console/**/*.js", "**/gui/**/*.js", "**/browsertest/*.js"],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ["**/provider/*.js"],
    languageOptions: { globals: globals.node },
  },
  {
    rules: { eqeqeq: "error", "no-eval": "error", "no-implied-eval": "error", "no-var": "error", "prefer-const": ["error", { destructuring: "all" }] },
  },
];
