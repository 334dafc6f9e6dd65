import type { Page } from 'playwright-core';
import { expect, test } from 'vitest';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { ORDER } from '../support/messaging.js';
import { button, editor, follow, press, retype, see, textIn, useBrowser, visit } from './browser.js';
import { startDesk } from './desk.js';

const open = useBrowser();

const hasFocus = (target: ReturnType<Page['locator']>) =>
  expect.poll(() => target.evaluate((element) => element.matches(':focus'))).toBe(true);

test('the editor goes to the line of an error, and no old error stays beside a new plan', async () => {
  const { url } = await startDesk();
  const page = await open(`${url}/#/config`);
  const choose = (buffer: Buffer) =>
    page.getByLabel('Open a file…').setInputFiles({ name: 'shop.adl', mimeType: 'text/plain', buffer });
  await choose(Buffer.from(`${'// A comment.\r\n'.repeat(186)}eventtype Shop::Note { strong text; }\r\n`));
  await see(page, 'A comment.');
  await press(page, 'Show the plan');
  await see(page.getByRole('alert'), 'shop.adl:187:');
  await expect.poll(() => page.locator('.cm-activeLineGutter').textContent()).toBe('187');
  await see(page.locator('.cm-lintRange-error'), 'strong');
  await hasFocus(editor(page, 'shop.adl'));

  await choose(Buffer.from('eventtype Shop::Note { string text; }'));
  await see(page, 'No plan yet');
  await choose(Buffer.from([0xc3, 0x28]));
  await see(page.getByRole('alert'), 'neither UTF-8 nor UTF-16');
  await press(page, 'Show the plan');
  await hasFocus(page.getByRole('group', { name: 'The plan' }));
  expect(await page.getByRole('alert').count()).toBe(0);
});

test('field names are completed in filters, JSON and ADL, and mistakes are marked in place', async () => {
  const desk = await startDesk();
  const text = 'eventtype Shop::Cart { struct { string sku; } lines[]; }';
  await desk.server.service(ConfigService).applyConfig({ file: { text } });
  const page = await open(`${desk.url}/#/queues/desk`);
  const complete = async (label: string, typed: string, option: string) => {
    await retype(editor(page, label), '');
    await page.keyboard.type(typed);
    await page.locator('.cm-completionLabel').getByText(option, { exact: true }).click();
    return textIn(editor(page, label));
  };
  await page.getByLabel('Event type').selectOption(ORDER);
  expect(await complete('Filter', 'id > 1 and cit', 'city')).toBe('id > 1 and city');
  await page.keyboard.type(' = nothing ');
  await page.keyboard.press('Enter');
  await see(page.locator('.cm-lintRange-error'), 'nothing');

  await visit(page, 'publish?type=Shop::Cart');
  expect(await complete('Fields, as JSON', '{"lines": [{"sk', '"sku"')).toBe('{"lines": [{"sku": ');
  await page.keyboard.type('7}]}');
  await press(page, 'Explain');
  await see(page.locator('.cm-lintRange-error'), 'sku');

  await visit(page, 'config');
  expect(
    await complete('Configuration', 'client "a" { subscription Shop::Cart { filter = "li', 'lines[0].sku'),
  ).toMatch(/"lines\[0\]\.sku$/);
});

test('what was typed outlasts Escape and Back, until it is discarded', async () => {
  const { url } = await startDesk();
  const page = await open(`${url}/#/groups`);
  await follow(page, 'desks');
  await press(page, 'Edit…');
  const adl = editor(page, 'Definition, in ADL');
  await retype(adl, '// Half done.');
  // An Escape goes to the list of completions first, if that is on its way.
  while (await page.getByRole('dialog').isVisible()) await page.keyboard.press('Escape');
  await hasFocus(button(page, 'Edit…'));
  await press(page, 'Edit…');
  expect(await textIn(adl)).toBe('// Half done.');

  await page.goBack();
  await follow(page, 'desks');
  await press(page, 'Edit…');
  expect(await textIn(adl)).toBe('// Half done.');
  await press(page, 'Discard it');
  await expect.poll(() => textIn(adl)).toContain('clientgroup "desks"');
});

test('by keyboard, an event is one Tab from its Edit button, and the focus comes back after a save', async () => {
  const desk = await startDesk();
  const page = await open(`${desk.url}/#/queues/desk`);
  await see(page, 'Delete all…');
  for (const key of ['j', 'Enter']) await page.keyboard.press(key);
  await button(page, 'Edit…').waitFor();
  await hasFocus(page.getByLabel('Close the event'));
  for (const key of ['Tab', 'Enter']) await page.keyboard.press(key);
  await hasFocus(editor(page, `Fields of ${ORDER}`));
  await page.keyboard.press('ControlOrMeta+a');
  await page.keyboard.type('{"id": 9}');
  for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await see(page, 'Event 1 was replaced.');
  await hasFocus(button(page, 'Edit…'));

  await press(page, 'Delete…');
  await press(page, 'Delete 1 event');
  await see(page, 'It has left the queue');
  await hasFocus(page.getByRole('region', { name: 'Event 1' }));
});
