package server

// Principals checks the agent that brought a request to the one that asks.
type Principals interface{}
