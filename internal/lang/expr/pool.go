package expr

import (
	"math"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/lang/diag"
)

// Pool holds one node for all equal small expressions. Its nodes have no span, so they
// keep no file's text alive, and can serve the rules of any file.
type Pool struct {
	nodes map[form]*Node
	// texts and singles spare the commonest nodes a key as long as a form.
	texts   map[string]*Node
	singles map[*Node]*Node
}

// form is all that tells one pooled node from another.
type form struct {
	op             Op
	name           string
	local, written string
	value          ref.Val
	variable       *Variable
	// typ is a list's item type, since each list has a type of its own.
	typ  *Type
	args [mostPooledArgs]*Node
}

const (
	largestPooled  = 100
	mostPooledArgs = 4
)

// NewPool returns an empty pool.
func NewPool() *Pool {
	return &Pool{nodes: map[form]*Node{}, texts: map[string]*Node{}, singles: map[*Node]*Node{}}
}

// Get returns the pool's node for n; or n and false, if it is not of a kind to be pooled.
func (p *Pool) Get(n *Node) (*Node, bool) {
	if n.Size > largestPooled || len(n.Args) > mostPooledArgs || n.Shared != nil || n.Kept || n.Reuses != nil {
		return n, false
	}
	key := form{op: n.Op, name: n.Name, local: n.Local, written: n.Written, variable: n.Variable, typ: n.Type}
	switch n.Op {
	case OpConst:
		if s, isText := n.Text(); isText && n.Type == String && n.Local == "" && !isLarge(n) {
			return pooled(p.texts, s, n, nil), true
		}
		if isLarge(n) || !n.Type.IsText() && !equalOnlyToItself(n.Value) {
			return n, false
		}
		key.value = n.Value
	case OpList:
		if isLarge(n) {
			return n, false
		}
		key.typ = n.Type.Item
	case OpMap, OpLoop, OpIdent:
		return n, false
	}
	for i, arg := range n.Args {
		var ok bool
		if key.args[i], ok = p.Get(arg); !ok {
			return n, false
		}
	}
	return pooled(p.nodes, key, n, key.args[:len(n.Args)]), true
}

func pooled[K comparable](nodes map[K]*Node, key K, n *Node, args []*Node) *Node {
	known := nodes[key]
	if known == nil {
		known = new(*n)
		known.Span, known.Args = diag.Span{}, append([]*Node(nil), args...)
		nodes[key] = known
	}
	return known
}

// equalOnlyToItself holds for a value other than a string that can be a map's key.
func equalOnlyToItself(value ref.Val) bool {
	switch v := value.(type) {
	case types.Double:
		return v != 0 || !math.Signbit(float64(v))
	case types.Bool, types.Int, types.Timestamp, types.Duration:
		return true
	}
	return false
}

// Choices is Get for the constant list of a key. A list of one, as most are, comes back
// without a Value, which would take more room than all the rest of it.
func (p *Pool) Choices(list *Node) *Node {
	if len(list.Args) != 1 {
		list, _ = p.Get(list)
		return list
	}
	item, ok := p.Get(list.Args[0])
	if !ok {
		return list
	}
	if p.singles[item] == nil {
		p.singles[item] = newNode(OpList, "", ListOf(item.Type), diag.Span{}, item)
	}
	return p.singles[item]
}
