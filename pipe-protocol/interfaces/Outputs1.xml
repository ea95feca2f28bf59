<node>
  <interface name="org.imagepipe.Outputs1">
    <method name="ListOutputs">
      <arg name="outputs" type="aa{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QVariantMap&gt;"/>
    </method>
    <method name="WatchOutputs">
      <arg name="watch" type="b" direction="in"/>
    </method>
    <signal name="OutputsChanged"/>
  </interface>
</node>
