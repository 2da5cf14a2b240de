"""One network in each form: a → b weighs 2, b → a and b → c weigh 1, and d is an isolate."""

EXPECTED = {("a", "b"): 2, ("b", "a"): 1, ("b", "c"): 1}

SAMPLES = {
    "edge list": 'source,target,weight\na,b,2\n"b",a,1\nb,c,1\nd,a,0\n',
    "spaced": "% asym\n% 4 4 4\na b 2 100\nb a 1 101\nb c 1 102\nd a 0 103\n",
    "networkx": "a b {'weight': 2}\nb a {}\nb c {'weight': 1, 'x': 'y z'}\nd a {'weight': 0}\n",
    "matrix": ";a;b;c;d\na;0;2,0;0;0\nb;1;0;1;0\nc;0;0;0;0\nd;0;0;0;0\n",
    "gml": """Creator "a program"
graph [ directed 1
  node [ id 1 label "a" size 1.5 graphics [ x 1 y 2 ] ]
  node [ id 2 label "b" ] node [ id 3 label "c" ] node [ id 4 label "d" ]
  # a repeated edge
  edge [ source 1 target 2 ] edge [ source 1 target 2 ]
  edge [ source 2 target 1 value 1 ] edge [ source 2 target 3 ]
]
""",
    "graphml": """<?xml version="1.0" encoding="UTF-8"?>
<!-- a comment -->
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="w" for="edge" attr.name="weight" attr.type="double"><default>1</default></key>
<key id="s" for="node" attr.name="size" attr.type="double"/>
<graph edgedefault="directed">
<node id="a"><data key="s">1.5</data></node><node id="b"/><node id="c"/><node id="d"/>
<edge source="a" target="b"><data key="w">2</data></edge>
<edge source="b" target="a"/><edge source="b" target="c"/>
</graph></graphml>
""",
    "gexf": """<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="directed">
<attributes class="node"><attribute id="0" title="size" type="float"/></attributes>
<nodes><node id="0" label="a"><attvalues><attvalue for="0" value="1.5"/></attvalues></node>
<node id="1" label="b"/><node id="2" label="c"/><node id="3" label="d"/></nodes>
<edges><edge source="0" target="1" weight="2.0"/><edge source="1" target="0"/>
<edge source="1" target="2"/></edges></graph></gexf>
""",
    "pajek": """*Network demo
*Vertices 4
1 "a" 0.1 0.2
2 "b"
3 c
4 "d"
*Arcs
1 2 2 c Blue
*Arcslist
2 1 3
*Edges
*Vector size
*Vertices 4
1.5
1
1
1
""",
    "pajek matrix": "*vertices 4\n1 a\n2 b\n3 c\n4 d\n*matrix\n"
    "0 2 0 0\n1 0 1 0\n0 0 0 0\n0 0 0 0\n",
    "dl matrix": "DL N=4\nFORMAT = FULLMATRIX\nLABELS:\na,b,c,d\nDATA:\n0 2 0\n0 1 0 1 0\n"
    + "0 0 0 0\n" * 2,
    "dl embedded": "dl n 4 labels embedded\ndata:\nb a c d\na 2 0 0 0\nb 0 1 1 0\n"
    "c 0 0 0 0\nd 0 0 0 0\n",
    "dl no diagonal": "dl n=4 diagonal=absent\nlabels:\na b c d\ndata:\n2 0 0\n1 1 0\n0 0 0\n0 0 0",
    "dl edge list": "dl n=4 format=edgelist1\nlabels:\na\nb\nc\nd\ndata:\n1 2 2\n2 1\n2 3 1\n",
    "dl node list": "DL n=4, format=nodelist1\nlabels embedded:\ndata:\na b b\nb a c\nd\n",
}

MATRIX_MARKET = "%%MatrixMarket matrix coordinate real general\n% x\n4 4 3\n1 2 2\n2 1 1\n2 3 1\n"
