SwaggerUIBundle({
  url: document.getElementById("document").href,
  dom_id: "#reference",
  validatorUrl: null, // It would send the document's address to swagger.io.
  defaultModelsExpandDepth: -1,
  syntaxHighlight: false,
  plugins: [() => ({ components: { InfoContainer: () => null } })], // The page has its own heading.
});
