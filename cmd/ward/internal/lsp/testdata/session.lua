-- An author's session, through Neovim's own client. Any failure ends Neovim with status 1.
local patience = 120000

local function await(what, happened)
  assert(vim.wait(patience, happened, 10), "gave up waiting for " .. what .. ": " .. vim.inspect(vim.diagnostic.get()))
end

local function text(buffer)
  return table.concat(vim.api.nvim_buf_get_lines(buffer or 0, 0, -1, true), "\n")
end

local function has(whole, part)
  return whole:find(part, 1, true) ~= nil
end

local function go_to(pattern)
  vim.api.nvim_win_set_cursor(0, { 1, 0 })
  assert(vim.fn.search(pattern, "c") > 0, "there is no " .. pattern)
end

local function open(path)
  vim.cmd("edit " .. vim.fn.fnameescape(path))
  await("the server", function()
    local client = vim.lsp.get_client_by_id(1)
    return client and client.initialized and vim.lsp.buf_is_attached(0, 1)
  end)
end

local function ask(method)
  local line, column = unpack(vim.api.nvim_win_get_cursor(0))
  local character = vim.lsp.util.character_offset(0, line - 1, column, vim.lsp.get_client_by_id(1).offset_encoding)
  local params = { textDocument = { uri = vim.uri_from_bufnr(0) }, position = { line = line - 1, character = character } }
  local reply = assert(vim.lsp.buf_request_sync(0, method, params, patience))[1]
  return assert(reply.result, vim.inspect(reply))
end

local function session()
  vim.o.hidden = true
  vim.ui.select = function(items, _, choose) choose(items[1], 1) end

  -- A slip after wide characters, in a file with CRLF and a byte-order mark, and its quick fix.
  open("policy/global/rules.hcl")
  vim.cmd([[%s/= \["nurse"\]/= \/* é😀 *\/ ["nurce"]/]])
  await("an error", function() return #vim.diagnostic.get(0) == 1 end)
  local found = vim.diagnostic.get(0)[1]
  assert(vim.fn.getline(found.lnum + 1):sub(found.col + 1, found.end_col) == '"nurce"', vim.inspect(found))
  go_to("nurce")
  vim.lsp.buf.code_action()
  await("the fix", function() return has(text(), '*/ ["nurse"]') and #vim.diagnostic.get(0) == 0 end)

  -- Completion, while the block does not parse.
  vim.cmd([[%s/local\.open/(resource./]])
  await("a syntax error", function() return #vim.diagnostic.get(0) > 0 end)
  go_to([[(resource\zs\.$]])
  vim.o.virtualedit = "onemore"
  vim.cmd("normal! l")
  local labels = vim.tbl_map(function(item) return item.label end, ask("textDocument/completion"))
  assert(table.concat(labels, " ") == "consents id type visibility", vim.inspect(labels))
  assert(vim.bo.omnifunc == "v:lua.vim.lsp.omnifunc")
  vim.cmd([[%s/(resource\.$/     local.open/]])

  local format = vim.lsp.buf.format or function(options) vim.lsp.buf.formatting_sync(nil, options.timeout_ms) end
  format({ timeout_ms = patience })
  assert(has(text(), "when        = local.open"), text())

  go_to([[permit "\zspublic]])
  assert(has(ask("textDocument/hover").contents.value, '"nurse" in subject.roles'))
  assert(ask("textDocument/documentSymbol")[1].children[2].name == "consented")

  -- A renaming reaches files that are not open, of which one is a test.
  go_to([[local\.\zsopen]])
  vim.lsp.buf.definition()
  await("the definition", function() return has(vim.api.nvim_buf_get_name(0), "schema.hcl") end)
  go_to("visibility = enum")
  vim.lsp.buf.rename("audience")
  await("the renaming", function() return has(text(), 'resource.audience == "public"') end)
  assert(has(ask("textDocument/hover").contents.value, "resource.audience")) -- Asking makes Neovim send its edits at once.
  open("policy/tests/cases.test.hcl")
  assert(has(text(), '{ audience = "private" }'), text())

  local said = ""
  vim.lsp.handlers["window/showMessage"] = function(_, params) said = params.message end
  vim.lsp.codelens.refresh()
  await("the lenses", function() return #vim.lsp.codelens.get(vim.api.nvim_get_current_buf()) == 3 end)
  go_to('test "reading"')
  vim.lsp.codelens.run()
  await("the test's outcome", function() return said ~= "" end)
  assert(said == "reading: 2 passed, 0 failed", said)

  open("policy/sites/york/new.hcl")
  vim.api.nvim_buf_set_lines(0, 0, -1, true, { 'user "bo@york" { roles = ["porter"] }' })
  await("an error in a file that was never saved", function() return #vim.diagnostic.get(0) == 1 end)
  vim.cmd("%s/porter/nurse/")
  await("no diagnostics", function() return #vim.diagnostic.get() == 0 end)
  vim.cmd("wall")
end

local ok, failure = xpcall(session, debug.traceback)
if not ok then
  io.stderr:write("\n" .. failure .. "\n")
end
vim.cmd(ok and "qall!" or "cquit 1")
