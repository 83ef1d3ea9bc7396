// ESLint's recommended rules for the search page. `make lint` installs these packages under .tools/.
const js = require("./.tools/eslint/node_modules/@eslint/js");
const globals = require("./.tools/eslint/node_modules/globals");

module.exports = [
  {
    ...js.configs.recommended,
    files: ["server/**/*.js"],
    languageOptions: { sourceType: "module", globals: globals.browser },
  },
];
