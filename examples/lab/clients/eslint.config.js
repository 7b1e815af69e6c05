import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { languageOptions: { globals: globals.nodeBuiltin } },
  // The scripts of pages, and the tests that run functions in a page.
  { files: ["**/assets/*.js", "**/http/offline.js", "**/client/app.js", "**/test/{dashboard,examples,graphiql,oidc,origins}.test.js"], languageOptions: { globals: globals.browser } },
];
