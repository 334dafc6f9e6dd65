import type { Command } from 'commander';
import { EventTypeService, type Infoset } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { paged } from '../../transport/pages.js';
import { type Cli, examples } from '../cli.js';
import { readDocument } from '../output/document.js';
import { counted } from '../output/text.js';

export function addInfosetCommands(parent: Command, cli: Cli): void {
  const infoset = parent.command('infoset').description('Named JSON documents that are kept with an event type');

  infoset
    .command('list <type>')
    .description("List a type's infosets. With --json, their content too")
    .addHelpText('after', examples('waybill type infoset list Shop::Order'))
    .action(async (type: string) => {
      const infosets = paged(
        (pageToken) => cli.service(EventTypeService).listInfosets({ type, namesOnly: !cli.json, pageToken }),
        (page) => page.infosets,
      );
      const json = ({ name, content = {} }: Infoset): object => ({ name, content });
      await cli.out.table(json, infosets, { Name: ({ name }) => name }, 'No infosets.');
    });

  infoset
    .command('show <type> <name>')
    .description('Print an infoset')
    .addHelpText('after', examples('waybill type infoset show Shop::Order ownership'))
    .action(async (type: string, name: string) => {
      const { infosets } = await cli.service(EventTypeService).listInfosets({ type, names: [name] });
      await cli.out.json(infosets[0].content ?? {});
    });

  infoset
    .command('set <type> <name> [file]')
    .description('Create or overwrite an infoset, from a JSON object in a file or on stdin')
    .addHelpText('after', examples(`echo '{"team": "checkout"}' | waybill type infoset set Shop::Order ownership`))
    .action(async (type: string, name: string, file: string | undefined) => {
      const set = [{ name, content: await readDocument(cli, file ?? '-') }];
      const { names } = await cli.service(EventTypeService).updateInfosets({ type, set });
      await cli.out.result(`Set the infoset ${name} of ${type}.`, { names });
    });

  infoset
    .command('destroy <type> [name...]')
    .description('Destroy infosets')
    .option('--all', "destroy all of the type's infosets")
    .addHelpText('after', examples('waybill type infoset destroy Shop::Order ownership'))
    .action(async (type: string, remove: string[], { all }: { all?: boolean }) => {
      if (remove.length === 0 && !all) throw new WaybillError('INVALID_ARGUMENT', 'Name the infosets, or give --all.');
      await cli.confirm(`Destroy ${all ? 'all infosets' : remove.join(', ')} of ${type}?`);
      const { names } = await cli.service(EventTypeService).updateInfosets({ type, remove, removeOthers: all });
      await cli.out.result(`${type} has ${counted(names.length, 'infoset')} left.`, { names });
    });
}
