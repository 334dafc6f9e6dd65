import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { WaybillError } from '../../base/errors.js';
import { Editor } from './editor.js';
import { filterOn } from './filter.js';

interface FilterInputProps {
  text: string;
  /** Those whose fields are offered. */
  types: readonly EventType[];
  error?: WaybillError;
  onChange: (text: string) => void;
}

export function FilterInput({ types, error, ...rest }: FilterInputProps): VNode {
  const language = useMemo(() => filterOn(types), [types.map(({ revision }) => revision).join()]);
  return (
    <Editor
      {...rest}
      label="Filter"
      size="line"
      placeholder="Such as: total > 100"
      language={language}
      error={error?.reason === 'INVALID_FILTER' ? error : undefined}
    />
  );
}
