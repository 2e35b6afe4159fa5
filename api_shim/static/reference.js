SwaggerUIBundle({
  url: document.getElementById("document").href,
  dom_id: "#reference",
  validatorUrl: null, // The validator would send the document's URL to swagger.io.
  defaultModelsExpandDepth: -1,
  syntaxHighlight: false,
  plugins: [() => ({ components: { InfoContainer: () => null } })], // The page has its own heading.
});
