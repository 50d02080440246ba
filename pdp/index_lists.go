package pdp

// A long list that many rules share, through a local, is not filed value by value for each of
// them. The rules go into one subtree, and each value of the list leads to that.

// freeFilings is how often a list is filed whatever the size of its subtree.
const freeFilings = 8

// isCommon reports whether the key is a long list that many rules share.
func (k *keyTest) isCommon() bool {
	return k.size() > maxCopies && k.several.sharers > leafSize
}

// commonKey is a common list, tested against one slot.
type commonKey struct {
	list *choices
	slot int32
}

// listGroup is the rules of one node that are to be filed by one common key.
type listGroup struct {
	key     *keyTest
	entries []entry
}

// listGroups are in the order of their first rules.
type listGroups struct {
	inOrder []*listGroup
	byKey   map[commonKey]*listGroup
}

func (g *listGroups) add(key *keyTest, e entry) {
	if g.byKey == nil {
		g.byKey = map[commonKey]*listGroup{}
	}
	common := commonKey{key.several, key.slot}
	if g.byKey[common] == nil {
		g.byKey[common] = &listGroup{key: key}
		g.inOrder = append(g.inOrder, g.byKey[common])
	}
	g.byKey[common].entries = append(g.byKey[common].entries, e)
}

// fileGroup makes the group's subtree, and appends a filing of it for each value of the list. A
// list that is met in many nodes, with few rules in each, is left to be tested with each rule.
func (b *indexBuilder) fileGroup(n *node, filed []filing, group *listGroup) []filing {
	below, key := b.build(group.entries), group.key
	subtree := entry{rank: ^int32(len(b.policy.nodes)), copies: 1}
	b.policy.nodes = append(b.policy.nodes, *below)
	key.several.filings++
	if key.several.filings > freeFilings && key.size() > maxCopies*len(group.entries) {
		n.ranks = append(n.ranks, subtree.rank)
		return filed
	}
	places := b.places(nil, key)
	if key.mayBeAbsent {
		places = absentPlaces(places, key)
	}
	for _, p := range places {
		filed = append(filed, filing{p, subtree, nowhere})
	}
	return filed
}

// rarityPlaces appends the places by which a key's rarity is judged. A common list has one for all its values.
func (b *indexBuilder) rarityPlaces(to []place, test *keyTest) []place {
	if test.isCommon() {
		return append(to, placeOf(int(test.slot), ^test.several.number))
	}
	return b.places(to, test)
}

// spread is the number of places in which filing a rule by the key puts it.
func (k *keyTest) spread() int {
	if k.isCommon() {
		return 1
	}
	return k.size()
}
