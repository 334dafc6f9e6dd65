// The Go client's driver. ../README.md has the protocol.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"sync"

	waybill "waybill/clients/go"
)

type object = map[string]any

// A command has the properties of every op.
type command struct {
	ID, Client, Command, Call int64
	Op                        string

	Server, ClientID, Group           string
	TokenFile, User, Password, CAFile string
	Shared, Typed                     bool
	Subscriptions                     []struct{ Type, Filter string }
	RetryForMs                        *int64

	Event                                 outgoing
	Events                                []outgoing
	Action, Message, ExternalID, Decision string
	Stream                                string
	Concurrency                           int
	TimeoutMs, Count, Keys                int64
}

var (
	clients  sync.Map // id → *waybill.Client
	stoppers sync.Map // id → context.CancelFunc
	output   sync.Mutex
)

func main() {
	input := json.NewDecoder(os.Stdin)
	for {
		var c command
		if input.Decode(&c) != nil {
			return
		}
		// A stop may be the very next line.
		ctx, stop := context.WithCancel(context.Background())
		stoppers.Store(c.ID, stop)
		go func() {
			defer stoppers.Delete(c.ID)
			found, _ := clients.Load(c.Client)
			client, _ := found.(*waybill.Client)
			if result, err := run(ctx, &c, client); err != nil {
				say(c.ID, "error", errorOf(err))
			} else if result == nil {
				say(c.ID, "result", object{})
			} else {
				say(c.ID, "result", result)
			}
		}()
	}
}

func say(id int64, kind string, content object) {
	output.Lock()
	defer output.Unlock()
	if err := json.NewEncoder(os.Stdout).Encode(object{"id": id, kind: content}); err != nil {
		panic(err)
	}
}

func errorOf(err error) object {
	if e, ok := errors.AsType[*waybill.Error](err); ok {
		return object{"reason": e.Reason, "message": e.Message, "metadata": e.Metadata}
	}
	return object{"reason": "INTERNAL", "message": err.Error()}
}
