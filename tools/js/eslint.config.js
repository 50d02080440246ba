// .ci/run lints from the top of the repository, so these patterns start there.

import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

export default [
  { ignores: ["**/dist/"] },
  js.configs.recommended,
  ...typescript.configs.strictTypeChecked.map((config) => ({ ...config, files: ["examples/**/*.ts"] })),
  {
    files: ["examples/**/*.ts"],
    languageOptions: { parserOptions: { projectService: true } },
  },
  {
    files: ["**/console/**/*.js", "**/gui/**/*.js", "**/browsertest/*.js"],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ["**/provider/*.js", "**/openapi/*.js"],
    languageOptions: { globals: globals.node },
  },
  {
    rules: { eqeqeq: "error", "no-eval": "error", "no-implied-eval": "error", "no-var": "error", "prefer-const": ["error", { destructuring: "all" }] },
  },
];
