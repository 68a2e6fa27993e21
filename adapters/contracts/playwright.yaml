version: 1
name: playwright
revision: 1
packages: ["npm:@playwright/mcp"]
clean_errors: ["### Error\nInvalid arguments for tool "]
tools:
  browser_snapshot:
    effects: &read
      - &look {op: db.read, target: &page {join: [$server, page]}}
      - &save {reader: browser.save, with: {filename: {arg: filename, optional: true}}}
    payload: [target, depth, boxes]
  browser_find: {effects: *read, payload: [text, regex, maxResults]}
  browser_take_screenshot: {effects: *read, payload: [element, target, type, fullPage, scale]}
  browser_pdf_save: {effects: *read}
  browser_wait_for: {effects: [*look], payload: [time, text, textGone]}
  browser_console_messages:
    effects:
      - {op: db.read, target: {join: [$server, console]}}
      - *save
    payload: [level, all]
  browser_network_requests:
    effects: &network
      - {op: db.read, target: {join: [$server, network]}}
      - *save
    payload: [static, filter, all]
  browser_network_request: {effects: *network, payload: [index, part]}

  browser_navigate:
    effects:
      - {reader: browser.navigate, with: {tool: browser_navigate, url: {arg: url}}}
    payload: [url]
  browser_tabs:
    effects:
      - by: {arg: action}
        cases:
          list: [*look]
          select: &input
            - &change {op: db.write, target: *page}
          close: *input
          new:
            - {reader: browser.navigate, with: {tool: browser_tabs, url: {arg: url, optional: true}}}
    payload: [action, index, url, isolatedContext]
  browser_close: {effects: *input}
  browser_resize: {effects: *input, payload: [width, height]}
  browser_emulate_media:
    effects: *input
    payload: [colorScheme, reducedMotion, forcedColors, contrast, media]
  browser_hover: {effects: *input, payload: [element, target]}
  browser_select_option: {effects: *input, payload: [element, target, values]}
  browser_file_upload:
    effects:
      - *change
      - &upload {reader: browser.upload, with: {paths: {arg: paths, optional: true}}}
  browser_fill_form:
    effects:
      - {reader: browser.fill, with: {fields: {arg: fields}}}
    payload: [fields]

  browser_click:
    effects:
      - reader: browser.click
        with:
          tool: browser_click
          target: {arg: target}
          double: {arg: doubleClick, optional: true}
          button: {arg: button, optional: true}
    payload: [element, target, doubleClick, button, modifiers]
  browser_type:
    effects:
      - reader: browser.type
        with:
          tool: browser_type
          target: {arg: target}
          text: {arg: text}
          submit: {arg: submit, optional: true}
          slowly: {arg: slowly, optional: true}
    payload: [element, target, text, submit, slowly]
  browser_press_key:
    effects:
      - {reader: browser.press, with: {tool: browser_press_key, key: {arg: key}}}
    payload: [key]
  browser_drag:
    effects:
      - {reader: browser.drag, with: {tool: browser_drag, target: {arg: startTarget}}}
    payload: [startElement, startTarget, endElement, endTarget]

  # What these do is up to a script, or to the tab's history.
  browser_handle_dialog:
    effects:
      - by: {arg: accept}
        cases:
          false: *input
          true:
            - {op: tool.call, target: {join: [$server, browser_handle_dialog]}}
    payload: [promptText]
  browser_navigate_back:
    effects:
      - {op: tool.call, target: {join: [$server, browser_navigate_back]}}
  browser_drop:
    effects:
      - {op: tool.call, target: {join: [$server, browser_drop]}}
      - *upload
    payload: [element, target, data]
  browser_evaluate:
    effects:
      - {op: tool.call, target: {join: [$server, browser_evaluate]}}
      - *save
    payload: [element, target, function]
  browser_run_code_unsafe:
    effects:
      - {op: tool.call, target: {join: [$server, browser_run_code_unsafe]}}
      - {op: file.read, target: {arg: filename, optional: true}}
    payload: [code]
