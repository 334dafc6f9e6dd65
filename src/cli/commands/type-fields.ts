import type { MessageInitShape } from '@bufbuild/protobuf';
import type { Command } from 'commander';
import type { Field, FieldEditSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { pathTo } from '../../schema/field-path.js';
import { notEmpty, wholeNumber } from '../arguments.js';
import { type Cli, examples } from '../cli.js';
import { FORCE, parseFields, reportType } from '../output/type-text.js';

type Edit = MessageInitShape<typeof FieldEditSchema>;

interface Options {
  in?: string;
  at?: number;
  force?: boolean;
}

const IN = 'a struct, such as "lines" (default: the type itself)';
/** An index past the end of any struct. */
const LAST = 2 ** 31;

export function addFieldCommands(type: Command, cli: Cli): void {
  const field = type.command('field').description('Edit the fields of an event type. Queued events stay as they are');
  const verb = (usage: string, description: string, example: string): Command =>
    field
      .command(usage)
      .description(description)
      .option('--force', FORCE)
      .addHelpText('after', examples(`waybill type field ${example}`));
  const edit = async (name: string, edits: Edit[], { force }: Options): Promise<void> => {
    const response = await cli.service(EventTypeService).editEventTypeFields({ name, edits, force });
    await reportType(cli, 'Changed', response.eventType!);
  };

  verb('set <type> <declarations>', 'Add or redefine fields', "set Shop::Order 'double price;' --in lines --at 0")
    .option('--in <path>', IN, notEmpty)
    .option('--at <index>', 'where they go; 0 is first (default: in place, or last)', wholeNumber(0, LAST))
    .action(async (name: string, declarations: string, options: Options) => {
      const { at } = options;
      const fields = await parseFields(declarations);
      const pathOf = (field: Field): string => pathTo(options.in ?? '', field.name);
      const sets = fields.map((field): Edit => ({ path: pathOf(field), action: { case: 'set', value: field } }));
      const insertsAt = (first: number): Edit[] =>
        fields.map((field, index) => ({
          path: pathOf(field),
          action: { case: 'insert', value: { field, index: first + index } },
        }));
      // They go to the end first, since one that moved from before the index would shift those already placed.
      await edit(name, at === undefined ? sets : [...insertsAt(LAST), ...insertsAt(at)], options);
    });

  verb(
    'rename <type> <path> <name>',
    'Rename a field, which keeps its number',
    'rename Shop::Order lines.sku article',
  ).action((name: string, path: string, value: string, options: Options) =>
    edit(name, [{ path, action: { case: 'rename', value } }], options),
  );

  verb('order <type> <field...>', 'Move fields to the front, in this order', 'order Shop::Order id customer')
    .option('--in <path>', IN, notEmpty)
    .action((name: string, names: string[], options: Options) =>
      edit(name, [{ path: options.in, action: { case: 'order', value: { names } } }], options),
    );

  verb('remove <type> <path...>', 'Remove fields, and retire their numbers', 'remove Shop::Order note').action(
    async (name: string, paths: string[], options: Options) => {
      await cli.confirm(`Remove ${paths.join(', ')} from ${name}?`);
      await edit(
        name,
        paths.map((path) => ({ path, action: { case: 'clear', value: true } })),
        options,
      );
    },
  );

  verb('clear <type>', 'Remove all fields of the type or of a struct', 'clear Shop::Order --in lines')
    .option('--in <path>', IN, notEmpty)
    .action(async (name: string, options: Options) => {
      await cli.confirm(`Remove all fields of ${options.in ? `${options.in} in ` : ''}${name}?`);
      await edit(name, [{ path: options.in, action: { case: 'clearMembers', value: true } }], options);
    });
}
