* A common-emitter stage and an emitter follower, from a 1 kohm source into 50 pF.
.model small_signal npn (is=2e-15 bf={{ beta }} vaf=70 ikf=0.04 rb=120 re=1 rc=10
+ cje=2p cjc=1.2p tf=0.3n kf=2e-15)
.temp {{ temperature }}

vcc  vcc  0    dc {{ supply }}
vin  src  0    dc 0 ac 1
rs   src  in   1k
cin  in   base 10u

rtop vcc  base {{ r_top }}
rbot base 0    {{ r_bottom }}
q1   col  base emit small_signal {{ area }}
rc   vcc  col  {{ r_collector }}
re   emit 0    {{ r_emitter }}

q2   vcc  col  out small_signal
rf   out  0    {{ r_follower }}
cl   out  0    50p
