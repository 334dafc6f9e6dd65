package waybill

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
)

// A double holds every integer below this, and the Broker refuses a larger number, which may have been rounded.
const exactIntegers = 1 << 53

// appendFields encodes a map as JSON fields. The Broker checks them against the type, and names a field that does not fit.
func appendFields(encoded []byte, body any) ([]byte, error) {
	if reflect.ValueOf(body).Kind() != reflect.Map {
		return encoded, fmt.Errorf("its body must be a protobuf message, a []byte or a map of fields, not %T", body)
	}
	fields, err := jsonOf(body, 0)
	if err != nil {
		return encoded, err
	}
	return proto.MarshalOptions{}.MarshalAppend(encoded, fields.GetStructValue())
}

func jsonOf(plain any, depth int) (*structpb.Value, error) {
	switch plain := plain.(type) {
	case time.Time:
		return structpb.NewStringValue(plain.UTC().Format(time.RFC3339Nano)), nil
	case []byte:
		return structpb.NewStringValue(base64.StdEncoding.EncodeToString(plain)), nil
	case json.Number:
		if integer, err := plain.Int64(); err == nil {
			return jsonOf(integer, depth)
		}
		if _, err := strconv.ParseUint(string(plain), 10, 64); err == nil {
			return structpb.NewStringValue(string(plain)), nil
		}
		return structpb.NewValue(plain)
	}
	if depth > 100 {
		return nil, errors.New("it nests too deeply")
	}
	value := reflect.ValueOf(plain)
	switch kind := value.Kind(); {
	case plain == nil || kind == reflect.Pointer && value.IsNil():
		return structpb.NewNullValue(), nil
	case kind == reflect.Pointer:
		return jsonOf(value.Elem().Interface(), depth+1)
	case kind == reflect.Bool:
		return structpb.NewBoolValue(value.Bool()), nil
	case kind == reflect.String:
		return structpb.NewStringValue(value.String()), nil
	case value.CanInt():
		if integer := value.Int(); integer <= -exactIntegers || integer >= exactIntegers {
			return structpb.NewStringValue(strconv.FormatInt(integer, 10)), nil
		}
		return structpb.NewNumberValue(float64(value.Int())), nil
	case value.CanUint():
		if value.Uint() >= exactIntegers {
			return structpb.NewStringValue(strconv.FormatUint(value.Uint(), 10)), nil
		}
		return structpb.NewNumberValue(float64(value.Uint())), nil
	case value.CanFloat():
		// AsInterface spells NaN and the infinities as JSON must.
		return structpb.NewValue(structpb.NewNumberValue(value.Float()).AsInterface())
	case kind == reflect.Slice || kind == reflect.Array:
		list := &structpb.ListValue{Values: make([]*structpb.Value, value.Len())}
		for i := range list.Values {
			item, err := jsonOf(value.Index(i).Interface(), depth+1)
			if err != nil {
				return nil, err
			}
			list.Values[i] = item
		}
		return structpb.NewListValue(list), nil
	case kind == reflect.Map && value.Type().Key().Kind() == reflect.String:
		object := &structpb.Struct{Fields: make(map[string]*structpb.Value, value.Len())}
		for key, member := range value.Seq2() {
			item, err := jsonOf(member.Interface(), depth+1)
			if err != nil {
				return nil, err
			}
			object.Fields[key.String()] = item
		}
		return structpb.NewStructValue(object), nil
	}
	return nil, fmt.Errorf("a field holds a %T, which is not plain data", plain)
}
