<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Zürich"><coordinates><x>8.55</x><y>47.37</y></coordinates></node>
   <node id="Milano"><coordinates><x>9.19</x><y>45.46</y></coordinates></node>
   <node id="Wien"><coordinates><x>16.37</x><y>48.21</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1">
    <source>Zürich</source><target>Milano</target><routingCost>2.5</routingCost>
    <preInstalledModule><capacity>155.0</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>622.0</capacity><cost>90.0</cost></addModule></additionalModules>
   </link>
   <link id="L2"><source>Milano</source><target>Wien</target></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Zürich</source><target>Wien</target><demandValue> 1250.5 </demandValue></demand>
  <demand id="D2"><source>Wien</source><target>Milano</target><demandValue>3.0</demandValue></demand>
 </demands>
</network>
