import { Option } from 'commander';
import { GetTopologyResponseSchema, TerritoryService } from '../../../gen/ts/waybill/v1/territory_service_pb.js';
import { type Commands, examples } from '../cli.js';
import { messageJson } from '../output/output.js';
import { topologyGraph, topologyLines } from '../output/topology-text.js';

const DRAWINGS = { text: topologyLines, dot: topologyGraph };

export const addTopologyCommand: Commands = (program, cli) => {
  program
    .command('topology')
    .description('Draw the site: its territories or clusters, their members, and the gateways between them')
    .addOption(new Option('--format <format>', 'dot is for Graphviz').choices(Object.keys(DRAWINGS)).default('text'))
    .addHelpText('after', examples('waybill topology', 'waybill topology --format dot | dot -Tsvg > site.svg'))
    .action(async ({ format }: { format: keyof typeof DRAWINGS }) => {
      const site = await cli.service(TerritoryService).getTopology({});
      if (cli.json) await cli.out.json(messageJson(GetTopologyResponseSchema, site));
      else await cli.out.lines(DRAWINGS[format](site.territories));
    });
};
