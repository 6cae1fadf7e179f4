import js from "@eslint/js";

const readable = (names) => Object.fromEntries(names.split(" ").map((name) => [name, "readonly"]));
const parsesMarkup = ["innerHTML", "outerHTML", "insertAdjacentHTML", "write"];

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: readable("document navigator innerWidth innerHeight Blob URL XMLSerializer") },
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
      "no-restricted-properties": ["error", ...parsesMarkup.map((property) => ({ property, message: "Users' text must stay text." }))],
    },
  },
  { files: ["explorer.js"], languageOptions: { sourceType: "script" } },
  { files: ["*.test.js"], languageOptions: { globals: readable("process DOMParser") } },
];
