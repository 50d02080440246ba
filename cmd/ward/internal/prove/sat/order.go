package sat

// order chooses the variable to decide: the one most active in recent conflicts, or else the
// oldest. Only those that have been in a conflict enter the heap, so an easy problem costs one
// pass over the variables, however many there are.
type order struct {
	activity  []float64 // by variable
	place     []int32   // by variable: its index in heap, or absent
	heap      []variable
	oldest    variable // all before it have a value
	increment float64
}

const (
	absent      = -1
	maxActivity = 1e100
	fading      = 0.95
)

func newOrder() order {
	return order{activity: []float64{0}, place: []int32{absent}, oldest: 1, increment: 1}
}

func (o *order) grow() {
	o.activity = append(o.activity, 0)
	o.place = append(o.place, absent)
}

// take removes the next variable, which may have a value already. If not, it must be given one.
func (o *order) take() variable {
	if len(o.heap) == 0 {
		o.oldest++
		return o.oldest - 1
	}
	top, last := o.heap[0], o.heap[len(o.heap)-1]
	o.heap = o.heap[:len(o.heap)-1]
	o.place[top] = absent
	if last != top {
		o.sinkFromTop(last)
	}
	return top
}

// putBack offers again a variable that has lost its value.
func (o *order) putBack(v variable) {
	o.oldest = min(o.oldest, v)
	if o.activity[v] > 0 && o.place[v] == absent {
		o.place[v] = int32(len(o.heap))
		o.heap = append(o.heap, v)
		o.raise(v)
	}
}

// bump notes that v is in a conflict.
func (o *order) bump(v variable) {
	o.activity[v] += o.increment
	if o.place[v] != absent {
		o.raise(v)
	}
}

// decay makes the conflicts so far count for less than the next.
func (o *order) decay() {
	o.increment /= fading
	if o.increment > maxActivity {
		o.increment /= maxActivity
		for v := range o.activity {
			o.activity[v] /= maxActivity
		}
	}
}

func (o *order) precedes(a, b variable) bool {
	return o.activity[a] > o.activity[b] || o.activity[a] == o.activity[b] && a < b
}

func (o *order) put(v variable, index int32) {
	o.heap[index], o.place[v] = v, index
}

func (o *order) raise(v variable) {
	index := o.place[v]
	for index > 0 {
		parent := (index - 1) / 2
		if !o.precedes(v, o.heap[parent]) {
			break
		}
		o.put(o.heap[parent], index)
		index = parent
	}
	o.put(v, index)
}

func (o *order) sinkFromTop(v variable) {
	index, size := int32(0), int32(len(o.heap))
	for child := int32(1); child < size; child = 2*index + 1 {
		if child+1 < size && o.precedes(o.heap[child+1], o.heap[child]) {
			child++
		}
		if !o.precedes(o.heap[child], v) {
			break
		}
		o.put(o.heap[child], index)
		index = child
	}
	o.put(v, index)
}
