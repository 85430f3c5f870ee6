// Starts `rpdsl lsp` for .rpf files. Highlighting works without it.
const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = workspace.getConfiguration("rpdsl").get("command");
  client = new LanguageClient(
    "rpdsl",
    "rpdsl",
    { command, args: ["lsp"] },
    { documentSelector: [{ language: "rpf" }] },
  );
  return client.start();
};

exports.deactivate = () => client?.stop();
