"""One session with the real server, over its standard input and output."""

import asyncio
import sys

from lsprotocol import types
from pygls.lsp.client import LanguageClient

TEXT = """\
param cap = 60%
market { mean = read("means.csv").mean }
maximize   return
subject to { weight["😀"] <= cpa }
"""


async def session(folder):
    client, published = LanguageClient("test", "1"), asyncio.Queue()
    client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: published.put_nowait(params))
    await client.start_io(sys.executable, "-m", "rpdsl", "lsp")
    try:
        await client.initialize_async(types.InitializeParams(types.ClientCapabilities()))
        client.initialized(types.InitializedParams())
        await asyncio.wait_for(edit(client, published, folder), 120)
    finally:
        await client.shutdown_async(None)
        client.exit(None)
        await client.stop()


async def edit(client, published, folder):
    uri = (folder / "my plan.rpf").as_uri()
    document = types.TextDocumentIdentifier(uri)

    async def change(text, version):
        client.text_document_did_change(
            types.DidChangeTextDocumentParams(
                types.VersionedTextDocumentIdentifier(version, uri),
                [types.TextDocumentContentChangeWholeDocument(text)],
            )
        )
        while (latest := await published.get()).version != version:
            pass
        return list(latest.diagnostics)

    client.text_document_did_open(
        types.DidOpenTextDocumentParams(types.TextDocumentItem(uri, "rpf", 1, TEXT))
    )
    (fault,) = (await published.get()).diagnostics
    start = TEXT.split("\n")[3].index("cpa") + 1  # the emoji is two UTF-16 units
    assert fault.range == types.Range(types.Position(3, start), types.Position(3, start + 3))
    assert "did you mean `cap`" in fault.message

    good = TEXT.replace("cpa", "cap")
    assert await change(good, 2) == []
    origin = await client.text_document_definition_async(
        types.DefinitionParams(document, types.Position(3, start + 3))
    )
    assert origin.range == types.Range(types.Position(0, 6), types.Position(0, 9))
    file = await client.text_document_definition_async(
        types.DefinitionParams(document, types.Position(1, 25))
    )
    assert file.uri.endswith("/means.csv")
    hover = await client.text_document_hover_async(types.HoverParams(document, types.Position(2, 13)))
    assert "mean·weight" in hover.contents.value
    assert await client.text_document_hover_async(types.HoverParams(document, types.Position(99, 99))) is None
    listed = await client.text_document_completion_async(
        types.CompletionParams(document, types.Position(3, 23))
    )
    assert [item.label for item in listed.items] == ["😀", "Nestlé"]
    assert listed.items[0].text_edit.range == types.Range(types.Position(3, 21), types.Position(3, 23))
    formatting = types.DocumentFormattingParams(document, types.FormattingOptions(2, True))
    (replacement,) = await client.text_document_formatting_async(formatting)
    assert "\nmaximize return\n" in replacement.new_text and replacement.range.end == types.Position(4, 0)

    (folder / "means.csv").write_text("asset,mean\nother,0.1\n")
    client.text_document_did_save(types.DidSaveTextDocumentParams(document))
    assert "😀" in (await published.get()).diagnostics[0].message

    assert await change(good[:40], 3)
    assert not await client.text_document_formatting_async(formatting)
    client.text_document_did_close(types.DidCloseTextDocumentParams(document))
    assert not (await published.get()).diagnostics


def test_an_editing_session(tmp_path):
    (tmp_path / "means.csv").write_text("asset,mean\n😀,0.1\nNestlé,0.05\n", encoding="utf-8")
    asyncio.run(session(tmp_path))
