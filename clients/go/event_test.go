package waybill_test

import (
	"encoding/json"
	"errors"
	"math"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/typepb"

	waybill "waybill/clients/go"
	pb "waybill/gen/go/waybill/v1"
)

var eventTests = map[string]func(rig){
	"a map keeps every kind of field, and what comes out can go in again": func(r rig) {
		client, placed := r.open("plain"), time.Date(2031, 2, 3, 4, 5, 6, 7, time.UTC)
		client.Publish(r.ctx, "Test::Everything", fields{
			"flag": new(false), "small": json.Number("-7"), "large": math.MinInt64, "single": float32(0.1), "ratio": math.Inf(1),
			"letter": "é", "odd name": "Zoë 🚲", "placed": placed.In(time.FixedZone("", 3600)), "blob": []byte{0, 255},
			"grid":   [][]int{{1, 2}, {}},
			"lines":  []fields{{"items": []string{"a"}, "größe": "L"}},
			"counts": map[string]map[string]fields{"a": {"b": {"count": uint64(1<<53 + 1)}}},
			"free":   fields{"list": []any{1, nil, "x"}},
		}, to(client))
		want := fields{
			"flag": false, "small": int32(-7), "large": int64(math.MinInt64), "single": float32(0.1), "ratio": math.Inf(1),
			"letter": "é", "odd name": "Zoë 🚲", "placed": placed, "blob": []byte{0, 255},
			"grid":   []any{[]any{int32(1), int32(2)}, []any{}},
			"lines":  []any{fields{"items": []any{"a"}, "größe": "L"}},
			"counts": fields{"a": fields{"b": fields{"count": int64(1<<53 + 1)}}},
			"free":   fields{"list": []any{1.0, nil, "x"}},
		}
		for range 2 {
			r.ok(client.Flush(r.ctx))
			got, err := r.take(client, 1)[0].Fields(r.ctx)
			r.ok(err)
			r.equal(got, want)
			client.Publish(r.ctx, "Test::Everything", got, to(client))
		}
	},

	"an imported message travels as its class, and reads as a map": func(r rig) {
		sent := &typepb.Field{Kind: typepb.Field_TYPE_BOOL, TypeUrl: "a/b", Number: 4}
		set := new(descriptorpb.FileDescriptorSet)
		file := sent.ProtoReflect().Descriptor().ParentFile()
		for i := range file.Imports().Len() {
			set.File = append(set.File, protodesc.ToFileDescriptorProto(file.Imports().Get(i)))
		}
		set.File = append(set.File, protodesc.ToFileDescriptorProto(file))
		encoded, err := proto.Marshal(set)
		r.ok(err)
		r.ok(errOf(pb.NewChangeServiceClient(r.server.Conn).ChangeDefinitions(r.ctx, &pb.ChangeDefinitionsRequest{
			EventTypes:   []*pb.EventType{{Name: "Imported", Protobuf: &pb.ProtobufDefinition{DescriptorSet: encoded, MessageName: "google.protobuf.Field"}}},
			ClientGroups: []*pb.ClientGroup{{Name: "importers", CanPublish: []string{"Imported"}, CanSubscribe: []string{"Imported"}}},
		})))
		client := r.open("importers", waybill.WithSubscription("Imported", "number = 4"))
		r.ok(errOf(client.Publish(r.ctx, "Imported", sent).Wait(r.ctx)))

		event, got := r.take(client, 1)[0], new(typepb.Field)
		r.ok(event.Decode(got))
		r.equal(proto.Equal(got, sent), true)
		decoded, err := event.Fields(r.ctx)
		r.ok(err)
		r.equal(decoded, fields{"kind": "TYPE_BOOL", "type_url": "a/b", "number": int32(4)})
	},

	"a malformed event fails alone, and says why": func(r rig) {
		client, cycle := r.open("plain"), fields{}
		cycle["id"] = cycle
		for _, body := range []any{nil, "text", struct{ ID int }{1}, map[int]int{1: 1}, fields{"id": make(chan int)}, fields{"text": "\xff"}, cycle} {
			r.fails(errOf(client.Publish(r.ctx, "Test::Job", body).Wait(r.ctx)), "INVALID_EVENT")
		}
		for _, option := range []waybill.PublishOption{waybill.WithPriority(10), waybill.WithPriority(-1), waybill.WithKey("\xff"), waybill.WithDestination("")} {
			r.fails(errOf(client.Publish(r.ctx, "Test::Job", fields{}, option).Wait(r.ctx)), "INVALID_EVENT")
		}
		r.fails(errOf(client.Publish(r.ctx, "\xff", fields{}).Wait(r.ctx)), "INVALID_EVENT")
		refusal, _ := errors.AsType[*waybill.Error](errOf(client.Publish(r.ctx, "Test::Job", fields{"id": "many"}).Wait(r.ctx)))
		r.equal(refusal.Metadata["field"], "id")
		r.fill(client, span(1, 1))
		r.equal(r.lengthOf(client), 1)
	},
}
