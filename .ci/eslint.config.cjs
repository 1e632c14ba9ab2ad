// TypeScript's check of the same files finds undefined names, and knows the browser's.
module.exports = [require("@eslint/js").configs.recommended, { rules: { "no-undef": "off" } }];
